package config

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/language"

	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
)

// maxRuleLifetime is a hundred years, which keeps every expiry well inside what a time.Duration can span.
const maxRuleLifetime = Duration(36500 * units.Day)

// completeRules checks the rules, puts their words in canonical form, and indexes them.
func (c *Config) completeRules() {
	for i := range c.Rules {
		c.source.completeConditions(ruleKey(i+1), &c.Rules[i])
		c.source.completeActions(ruleKey(i+1), &c.Rules[i])
		if c.Rules[i].BccUploads {
			c.source.checkBccUploads(ruleKey(i+1)+".bcc_uploads", &c.Rules[i])
		}
	}
	if len(c.Rules) > 0 {
		c.index = newRuleIndex(c.Rules)
	}
}

func (s *source) completeConditions(key string, rule *Rule) {
	s.checkPatterns(key+".from", rule.From)
	s.checkPatterns(key+".to", rule.To)
	if slices.Contains(addressPatterns(rule.To), "") {
		s.reject(key+".to", `only a sender can be empty: write "*" for every recipient`)
	}
	if s.has(key + ".direction") {
		rule.Direction = parseChoice(s, key+".direction", rule.Direction, Outbound, Inbound)
	}
	s.checkHeader(key+".header", rule.Header)
}

func (s *source) checkPatterns(key string, patterns []string) {
	if patterns != nil && len(patterns) == 0 {
		s.reject(key, "an empty list fits nobody: name an address, or remove the key to match everyone")
	}
	for _, pattern := range patterns {
		if _, err := parseAddressPattern(pattern); err != nil {
			s.reject(key, "%q %v", pattern, err)
		}
	}
}

func (s *source) checkHeader(key string, header map[string]string) {
	if header != nil && len(header) == 0 {
		s.reject(key, `names no field: write it like { "X-Spam-Flag" = "yes" }, or remove the key`)
	}
	seen := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if !isFieldName(name) {
			s.reject(key, `%q is not the name of a field: write it like "X-Spam-Flag", with no colon`, name)
		}
		if seen[strings.ToLower(name)] {
			s.reject(key, "names %s twice: give each field one pattern", name)
		}
		seen[strings.ToLower(name)] = true
	}
}

// isFieldName follows RFC 5322 §3.6.8, but for the star, which would be meant as a pattern.
func isFieldName(name string) bool {
	isBad := func(r rune) bool { return r <= ' ' || r > '~' || r == ':' || r == '*' }
	return name != "" && !strings.ContainsFunc(name, isBad)
}

func (s *source) completeActions(key string, rule *Rule) {
	if len(rule.actions()) == 0 {
		s.reject(key, `has no action: add one, like attachments = "keep", or remove the rule`)
	}
	if rule.Attachments != nil {
		*rule.Attachments = parseChoice(s, key+".attachments", *rule.Attachments, Link, Keep, Observe)
	}
	if rule.Access != nil {
		*rule.Access = parseChoice(s, key+".access", *rule.Access, "anyone", "recipient", "sealed")
	}
	if rule.Owner != nil {
		*rule.Owner = parseChoice(s, key+".owner", *rule.Owner, OwnedBySender, OwnedByRecipient)
	}

	// A zero could mean either end of the scale, so it is refused.
	if rule.OtherFiles != nil && *rule.OtherFiles == 0 {
		s.reject(key+".other_files", `must be more than zero: write "1B" for every file, or "1TB" for none`)
	}
	if rule.Lifetime != nil && (*rule.Lifetime == 0 || *rule.Lifetime > maxRuleLifetime) {
		s.reject(key+".lifetime", `must be more than zero, and at most "36500d", which is a hundred years`)
	}
	if rule.Language != nil {
		*rule.Language = s.parseLanguage(key+".language", *rule.Language)
	}
}

func (s *source) checkBccUploads(key string, rule *Rule) {
	isHidden := rule.Hidden != nil && *rule.Hidden
	keeps := rule.Attachments != nil && *rule.Attachments == Keep
	if !isHidden || !keeps {
		s.reject(key, `is for an archive: give the same rule attachments = "keep" and hidden = true`)
	}
	isPattern := func(to string) bool { return strings.Contains(to, "*") || !address.IsPlain(to) }
	if len(rule.To) == 0 || slices.ContainsFunc(rule.To, isPattern) {
		s.reject(key, `needs addresses to send to, with no *: write to = ["archive@example.org"]`)
	}
}

func (s *source) parseLanguage(key, written string) string {
	tag, err := language.Parse(written)
	if err != nil || tag == language.Und {
		s.reject(key, `%q is not a language tag: write it like "en", "de" or "pt-BR"`, written)
	}
	return tag.String()
}
