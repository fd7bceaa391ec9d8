package quickstart

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"cmmail/internal/app/postfix"
)

// An entry is a service in master.cf.
type entry struct {
	head   string // its first line
	names  []string
	values map[string]string
}

func newEntry(head string, options ...string) *entry {
	e := &entry{head: head, values: map[string]string{}}
	e.set(options...)
	return e
}

// set takes options as "name=value". An option that the entry has keeps its place.
func (e *entry) set(options ...string) {
	for _, option := range options {
		name, value, _ := strings.Cut(option, "=")
		if _, has := e.values[name]; !has {
			e.names = append(e.names, name)
		}
		e.values[name] = value
	}
}

func (e *entry) pin(pins []postfix.Pin) {
	for _, pin := range pins {
		e.set(pin.Options...)
	}
}

// String writes an option with spaces in braces, as master(5) asks.
func (e *entry) String() string {
	lines := []string{e.head}
	for _, name := range e.names {
		value := e.values[name]
		if strings.ContainsFunc(value, unicode.IsSpace) {
			lines = append(lines, "  -o { "+name+" = "+value+" }")
			continue
		}
		lines = append(lines, "  -o "+name+"="+value)
	}
	return strings.Join(lines, "\n")
}

// ownOptions returns the options that a service has in the site's master.cf, as "name=value".
func (w wiring) ownOptions(service string) []string {
	var options []string
	for _, key := range slices.Sorted(maps.Keys(w.site.WrittenOptions)) {
		if name, isOwn := strings.CutPrefix(key, service+"/"); isOwn {
			options = append(options, name+"="+w.site.WrittenOptions[key])
		}
	}
	return options
}

// splitList splits a list whose variables are expanded. A dollar sign is doubled, so that it stays one.
func splitList(value string) []string {
	return postfix.List(strings.ReplaceAll(value, "$", "$$"))
}

// rulesForUsers returns those of a list of restrictions that can refuse a user who has logged in, each with its
// argument. It leaves out the rules on relaying and the final verdict, since our lists have their own.
func rulesForUsers(list string) []string {
	var rules []string
	for _, word := range splitList(list) {
		if word == "permit_sasl_authenticated" {
			break
		}
		// An argument is a table, a server or a domain. The name of a restriction has none of these signs.
		last := len(rules) - 1
		if last >= 0 && (strings.ContainsAny(word, ":.{") || rules[last] == "warn_if_reject") {
			rules[last] += "," + word
			continue
		}
		rules = append(rules, word)
	}
	return slices.DeleteFunc(rules, func(rule string) bool {
		isVerdict := rule == "reject" || rule == "defer" || strings.HasPrefix(rule, "permit")
		return isVerdict || strings.HasSuffix(rule, "_unauth_destination") || rule == ownAddressOnly
	})
}

// policyServices returns those of [rulesForUsers] that ask a policy service.
func policyServices(list string) []string {
	return slices.DeleteFunc(rulesForUsers(list), func(rule string) bool {
		return !strings.Contains(rule, "check_policy_service,")
	})
}

// list joins the items of a list.
func list(items ...[]string) string {
	return strings.Join(slices.Concat(items...), ",")
}
