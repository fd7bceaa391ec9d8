package config

import (
	"slices"
	"strings"

	"cmmail/internal/text/glob"
)

// Winners has, for each action, the number of the rule that sets it. Rules count from 1, and 0 is none.
type Winners [ActionCount]int

// offer makes a rule that matches the winner of those of its actions that no earlier rule has.
func (w *Winners) offer(rule int, actions []Action) {
	for _, action := range actions {
		if w[action] == 0 || rule+1 < w[action] {
			w[action] = rule + 1
		}
	}
}

// A ruleIndex finds the rules that match without trying each of them. It knows a rule by its index in the list.
type ruleIndex struct {
	actions     [][]Action
	byDirection map[Direction][]bool // whether each rule allows it
	from        condition
	fields      []*condition
	to          glob.Set
	withoutTo   []int
}

// A condition is what the rules ask of the sender, or of the fields with one name.
type condition struct {
	field    string
	rules    []int // that ask something
	patterns glob.Set
}

func newRuleIndex(rules []Rule) *ruleIndex {
	index := &ruleIndex{byDirection: map[Direction][]bool{}}
	fields := map[string]*condition{}
	for i, rule := range rules {
		index.actions = append(index.actions, rule.actions())
		for _, direction := range []Direction{Outbound, Inbound} {
			index.byDirection[direction] = append(index.byDirection[direction], rule.allows(direction))
		}
		if len(rule.From) > 0 {
			index.from.add(i, addressPatterns(rule.From)...)
		}
		if len(rule.To) == 0 {
			index.withoutTo = append(index.withoutTo, i)
		}
		for _, pattern := range addressPatterns(rule.To) {
			index.to.Add(pattern, i)
		}
		for name, pattern := range rule.Header {
			key := strings.ToLower(name)
			if fields[key] == nil {
				fields[key] = &condition{field: name}
				index.fields = append(index.fields, fields[key])
			}
			fields[key].add(i, foldText(pattern))
		}
	}
	return index
}

func (r *Rule) allows(direction Direction) bool {
	return r.Direction == "" || r.Direction == direction
}

func (c *condition) add(rule int, patterns ...string) {
	c.rules = append(c.rules, rule)
	for _, pattern := range patterns {
		c.patterns.Add(pattern, rule)
	}
}

// narrow takes the rules out of possible that ask for something which none of the values fits.
func (c *condition) narrow(possible []bool, values []string) {
	var fits []bool
	if len(values) > 0 {
		fits = make([]bool, len(possible))
	}
	for _, value := range values {
		c.patterns.Find(foldText(value), func(rule int) { fits[rule] = true })
	}
	for _, rule := range c.rules {
		if fits == nil || !fits[rule] {
			possible[rule] = false
		}
	}
}

// A Match holds the rules that a mail fits, but for their "to".
type Match struct {
	index      *ruleIndex // nil if there are no rules
	possible   []bool
	forAnybody Winners
}

// Match applies the conditions that are the same for all recipients of a mail. header returns the decoded values
// of a field, and may be nil. Only package policy calls it.
func (c *Config) Match(from string, direction Direction, header func(name string) []string) Match {
	if len(c.Rules) == 0 {
		return Match{}
	}
	index := c.index
	if index == nil {
		index = newRuleIndex(c.Rules)
	}
	if direction != Outbound {
		direction = Inbound
	}
	return index.match(addressText(from), direction, header)
}

func (index *ruleIndex) match(fromText string, direction Direction, header func(name string) []string) Match {
	match := Match{index: index, possible: slices.Clone(index.byDirection[direction])}
	index.from.narrow(match.possible, []string{fromText})
	for _, field := range index.fields {
		var values []string
		if header != nil {
			values = header(field.field)
		}
		field.narrow(match.possible, values)
	}
	for _, rule := range index.withoutTo {
		if match.possible[rule] {
			match.forAnybody.offer(rule, index.actions[rule])
		}
	}
	return match
}

// Fits reports whether the mail meets a rule's conditions other than "to". Rules count from 1.
func (m Match) Fits(rule int) bool {
	return m.possible[rule-1]
}

// For returns the rules that win for a recipient.
func (m Match) For(recipient string) Winners {
	if m.index == nil {
		return Winners{}
	}
	return m.forText(addressText(recipient))
}

func (m Match) forText(text string) Winners {
	winners := m.forAnybody
	m.index.to.Find(text, func(rule int) {
		if m.possible[rule] {
			winners.offer(rule, m.index.actions[rule])
		}
	})
	return winners
}
