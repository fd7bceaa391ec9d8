package config

import "slices"

// RulesFrom returns the rules that some outgoing mail of a sender can match, in their order. Only package policy
// calls it.
func (c *Config) RulesFrom(sender string) []Rule {
	index := c.index
	if index == nil {
		index = newRuleIndex(c.Rules)
	}
	possible := slices.Clone(index.byDirection[Outbound])
	index.from.narrow(possible, []string{addressText(sender)})

	var rules []Rule
	for i, rule := range c.Rules {
		if possible[i] {
			rules = append(rules, rule)
		}
	}
	return rules
}
