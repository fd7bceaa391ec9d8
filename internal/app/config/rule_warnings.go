package config

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"cmmail/internal/mail/address"
	"cmmail/internal/text/glob"
)

// anyAddress is the pattern that fits every address but the null sender.
const anyAddress = "*@*"

// outgoingActions do nothing to incoming mail.
var outgoingActions = []Action{SetOtherFiles, SetReceipts, SetOwner}

// A reach is the mail of one direction that a rule can match, as patterns.
type reach struct {
	direction Direction
	from, to  []string
}

// ruleWarnings names the rules, and the parts of rules, that can have no effect. It says only what is certain.
func (c *Config) ruleWarnings() []error {
	var warnings []error
	for i := range c.Rules {
		check := ruleCheck{cfg: c, rule: &c.Rules[i], number: i + 1}
		check.run()
		warnings = append(warnings, check.warnings...)
	}
	return warnings
}

// A ruleCheck collects the warnings about one rule.
type ruleCheck struct {
	cfg      *Config
	rule     *Rule
	number   int
	warnings []error
}

// warn points to the line of one of the rule's keys, or with "" to the rule's first line.
func (k *ruleCheck) warn(name, format string, args ...any) {
	source := k.cfg.source
	line := source.line(joinKey(ruleKey(k.number), name))
	text := fmt.Sprintf(format, args...)
	k.warnings = append(k.warnings, fmt.Errorf("%s:%d: rule %d %s", source.path, line, k.number, text))
}

func (k *ruleCheck) run() {
	reaches := k.reaches()
	if len(reaches) == 0 {
		k.warnNeverMatches()
		return
	}
	if k.warnOutranked(reaches) {
		return
	}
	if len(reaches) == 1 {
		k.checkOneDirection(reaches[0].direction)
	}

	rule := k.rule
	givesToRecipient := rule.Owner != nil && *rule.Owner == OwnedByRecipient
	if givesToRecipient && len(k.cfg.localPatterns(addressPatterns(rule.To))) == 0 {
		k.warn("owner", `has an owner with no effect: only recipients in local_domains can own media`)
	}
	if rule.Language != nil && *rule.Language != "en" && !strings.HasPrefix(*rule.Language, "en-") {
		k.warn("language", "asks for the language %q, but only English exists so far", *rule.Language)
	}
}

// reaches uses that outgoing mail has a local sender, and incoming mail a local recipient. Outgoing mail comes first.
func (k *ruleCheck) reaches() []reach {
	from := addressPatterns(k.rule.From)
	to := addressPatterns(k.rule.To)
	localFrom := k.cfg.localPatterns(from)
	incomingTo := k.cfg.localPatterns(to)
	if len(from) == 0 {
		from = []string{"*"}
	}
	if len(to) == 0 || slices.Contains(to, "*") {
		to = []string{anyAddress}
	}
	if k.hidesPassingMail() {
		incomingTo = to
	}

	var reaches []reach
	if k.rule.allows(Outbound) && len(localFrom) > 0 {
		reaches = append(reaches, reach{direction: Outbound, from: localFrom, to: to})
	}
	if k.rule.allows(Inbound) && len(incomingTo) > 0 {
		reaches = append(reaches, reach{direction: Inbound, from: from, to: incomingTo})
	}
	return reaches
}

// hidesPassingMail reports whether the rule has an effect on other domains' mail that passes a filter. That mail
// counts as incoming whoever it is for, and is never opened.
func (k *ruleCheck) hidesPassingMail() bool {
	return k.rule.Hidden != nil && k.cfg.HasListener(Filter)
}

// localPatterns narrows patterns to the local domains, and drops those that no local address fits. No patterns
// stand for everyone.
func (c *Config) localPatterns(patterns []string) []string {
	if len(patterns) == 0 {
		patterns = []string{anyAddress}
	}
	var local []string
	for _, pattern := range patterns {
		if pattern == "*" {
			pattern = anyAddress
		}
		user, domainPattern := address.Split(pattern)
		lastStar := strings.LastIndexByte(pattern, '*')
		for _, name := range c.LocalDomains {
			domain := toUnicode(string(name))
			switch {
			case domainPattern != "" && glob.Match(domainPattern, domain):
				local = append(local, user+"@"+domain)
			case domainPattern == "" && lastStar >= 0 && strings.HasSuffix(domain, pattern[lastStar+1:]):
				// The last star covers the "@".
				local = append(local, pattern)
			}
		}
	}
	return local
}

func (k *ruleCheck) warnNeverMatches() {
	switch k.rule.Direction {
	case Outbound:
		k.warn("from", `can never match: outgoing mail is from local_domains, and its "from" is not`)
	case Inbound:
		// A reply from the page of received media goes to its sender, and counts as incoming too.
		k.warn("to", `can never match mail that comes in: that is for local_domains, and its "to" is not`)
	default:
		k.warn("", `can never match: neither its "from" nor its "to" is in local_domains`)
	}
}

// warnOutranked names the actions that earlier rules always take, and reports whether that is all of them.
func (k *ruleCheck) warnOutranked(reaches []reach) bool {
	wins, takenBy := k.contest(reaches)
	var lost []Action
	earlier := map[int]bool{}
	for _, action := range k.rule.actions() {
		if !wins[action] {
			lost = append(lost, action)
			maps.Copy(earlier, takenBy[action])
		}
	}

	// No earlier rule takes bcc_uploads, so a rule with it must not be called useless.
	if len(lost) == len(k.rule.actions()) && !k.rule.BccUploads {
		k.warn("", "never wins: all the mail that it can match gets its actions from %s. Move it up, or remove it",
			listRules(earlier))
		return true
	}
	for _, action := range lost {
		k.warn(action.String(), "never wins %q: all the mail that it can match gets that from %s",
			action.String(), listRules(takenBy[action]))
	}
	return false
}

// contest matches the rule's own patterns as if they were a mail. A rule that matches a pattern matches all
// that fits it, so an action that an earlier rule takes from each of these mails is taken from every real one.
func (k *ruleCheck) contest(reaches []reach) (wins [ActionCount]bool, takenBy [ActionCount]map[int]bool) {
	fields := map[string][]string{}
	for name, pattern := range k.rule.Header {
		fields[strings.ToLower(name)] = []string{pattern}
	}
	header := func(name string) []string { return fields[strings.ToLower(name)] }

	open := k.rule.actions()
	for _, action := range open {
		takenBy[action] = map[int]bool{}
	}
	for i, r := range reaches {
		if i > 0 {
			// A rule that has lost such an action in all outgoing mail gains nothing by winning it in incoming mail.
			open = slices.DeleteFunc(open, func(action Action) bool { return slices.Contains(outgoingActions, action) })
		}
		for _, from := range r.from {
			match := k.cfg.index.match(from, r.direction, header)
			for _, to := range r.to {
				winners := match.forText(to)
				for _, action := range open {
					wins[action] = winners[action] == 0 || winners[action] >= k.number
					takenBy[action][winners[action]] = true
				}
				open = slices.DeleteFunc(open, func(action Action) bool { return wins[action] })
				if len(open) == 0 {
					return wins, takenBy
				}
			}
		}
	}
	return wins, takenBy
}

// listRules returns "rule 1", or "rules 1, 4 and 5".
func listRules(numbers map[int]bool) string {
	var words []string
	for _, number := range slices.Sorted(maps.Keys(numbers)) {
		words = append(words, strconv.Itoa(number))
	}
	last := len(words) - 1
	if last == 0 {
		return "rule " + words[0]
	}
	return "rules " + strings.Join(words[:last], ", ") + " and " + words[last]
}

// checkOneDirection is for a rule that can match mail of only one direction.
func (k *ruleCheck) checkOneDirection(direction Direction) {
	cfg := k.cfg
	rule := k.rule
	if direction == Outbound {
		k.checkLocal("from", rule.From, direction)
		if !cfg.HasListener(Filter) && !cfg.HasListener(Submission) {
			k.warn("", "can never match mail that comes by SMTP: it is for outgoing mail, "+
				`and no listener has the role "filter" or "submission"`)
		}
		return
	}

	if !k.hidesPassingMail() {
		k.checkLocal("to", rule.To, direction)
	}
	if !cfg.HasListener(Delivered) && !cfg.HasListener(MX) && !k.hidesPassingMail() {
		k.warn("", "can never match mail that comes by SMTP: it is for incoming mail, "+
			`and no listener has the role "delivery" or "mx"`)
	}
	const onlyIncoming = "with no effect: the rule matches only incoming mail, "
	if rule.OtherFiles != nil {
		k.warn("other_files", "has other_files "+onlyIncoming+"in which only audio and video become links")
	}
	if rule.Receipts != nil && *rule.Receipts {
		k.warn("receipts", "has receipts "+onlyIncoming+"whose sender never gets one")
	}
	if rule.Owner != nil && *rule.Owner == OwnedBySender {
		k.warn("owner", "has an owner "+onlyIncoming+"whose media always belongs to the recipient")
	}
}

// checkLocal names the patterns of a list that no local address fits.
func (k *ruleCheck) checkLocal(name string, written []string, direction Direction) {
	for _, text := range written {
		if len(k.cfg.localPatterns(addressPatterns([]string{text}))) == 0 {
			k.warn(name, "can never match %q: the %q of %s mail is in local_domains", text, name, direction)
		}
	}
}
