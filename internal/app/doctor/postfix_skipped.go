package doctor

import (
	"slices"
	"strings"

	"cmmail/internal/app/postfix"
)

// This file finds mail that goes round cmmta, and the site's own defences that mail goes round in our services.
// Only the administrator knows whether that is meant, so each finding is a note.

// judgeOtherLogins reports the services where users can log in, and that do not hand their mail to us.
func (w wiring) judgeOtherLogins() []finding {
	var findings []finding
	leadToUs := w.userServices()
	for _, service := range w.postfix.Services("smtpd") {
		if !w.takesLogins(service) || slices.Contains(leadToUs, service) {
			continue
		}
		f := note("users can log in at Postfix's %s, and their mail then skips cmmta, even if it is to be sealed",
			nameOf(service))
		findings = append(findings, f.withFix("If it is a port for users, add the options of %s to it. "+
			"If not, give it: -o smtpd_sasl_auth_enable=no", nameOf(leadToUs[0])))
	}
	return findings
}

// judgeRulesForUsers reports the policy services and access tables that main.cf has for users who have logged in,
// and that an entrance lacks. A limit on how much a user may send is usually one of them.
func (w wiring) judgeRulesForUsers(service string) []finding {
	var findings []finding
	for _, list := range restrictionLists {
		forUsers, _, _ := strings.Cut(w.postfix.Main[list], "permit_sasl_authenticated")
		findings = append(findings, w.judgeRules(service, list, rulesIn(forUsers, "check_"))...)
	}
	return findings
}

// judgeDefences reports what main.cf has against strangers, and the service of incoming.next_hop lacks.
func (w wiring) judgeDefences(service string) []finding {
	const list = "smtpd_relay_restrictions"
	return slices.Concat(
		w.judgeRules(service, list, rulesIn(w.postfix.Main[list], "check_", "reject_")),
		w.judgeRateLimits(service),
	)
}

// rulesIn returns the restrictions that begin with one of the prefixes, each with its argument if it has one.
func rulesIn(list string, prefixes ...string) []string {
	var rules []string
	words := postfix.Words(list)
	for i, word := range words {
		if !slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(word, prefix) }) {
			continue
		}
		// An argument is a table, a server or a domain. The name of a restriction has neither colon nor dot.
		if i+1 < len(words) && strings.ContainsAny(words[i+1], ":.") {
			word += " " + words[i+1]
		}
		rules = append(rules, word)
	}
	return rules
}

// judgeRules reports those rules from a list in main.cf that a service has in none of its lists.
func (w wiring) judgeRules(service, list string, rules []string) []finding {
	for _, own := range w.restrictions(service) {
		text := strings.Join(postfix.Words(w.postfix.Value(service, own)), " ")
		rules = slices.DeleteFunc(rules, func(rule string) bool { return strings.Contains(text, rule) })
	}
	if len(rules) == 0 {
		return nil
	}
	f := note("Postfix's %s skips this part of %s in main.cf: %s", nameOf(service), list, strings.Join(rules, ", "))
	return []finding{f.withFix("If it is meant for that port too, put it first in the port's own %s in master.cf, "+
		"with commas in place of spaces.", list)}
}

func (w wiring) judgeRateLimits(service string) []finding {
	if w.postfix.Value(service, "smtpd_client_event_limit_exceptions") != "static:all" {
		return nil
	}
	var skipped []string
	for _, event := range []string{"connection", "message", "recipient"} {
		parameter := "smtpd_client_" + event + "_rate_limit"
		if value := w.postfix.Main[parameter]; value != "" && value != "0" {
			skipped = append(skipped, parameter+" = "+value)
		}
	}
	if len(skipped) == 0 {
		return nil
	}
	f := note("incoming mail at Postfix's %s is exempt from %s", nameOf(service), strings.Join(skipped, " and "))
	return []finding{f.withFix("Postfix would count each of cmmta's questions about a recipient as a message. " +
		"Use smtp.max_connections_per_client, or limit port 25 in the firewall.")}
}
