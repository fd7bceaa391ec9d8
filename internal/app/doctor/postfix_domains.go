package doctor

import (
	"context"
	"slices"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
)

// This file compares local_domains with the domains that Postfix knows. A domain may be meant only for sending, or
// only for receiving, so most findings are notes.

// addDomain is the advice for a domain that lacks any part of its set-up.
const addDomain = `Run "cmmta quickstart %s" in the configuration's folder, and do what it says.`

func (w wiring) judgeDomains(ctx context.Context) []finding {
	return slices.Concat(w.judgeRoutes(), w.judgeOtherDomains(ctx), w.judgeSenderLogins(ctx))
}

// judgeRoutes reports the local domains whose incoming mail Postfix refuses, or does not hand to us.
func (w wiring) judgeRoutes() []finding {
	hasDeliveryPort := w.cfg.HasListener(config.Delivered)
	if !hasDeliveryPort && w.serviceOf(w.cfg.Incoming.NextHop) == "" {
		return nil // The mailboxes may be anywhere.
	}
	var findings []finding
	for _, route := range w.routes {
		switch {
		case route.err != nil:
			f := note("it is not known how Postfix delivers mail for %s: %v", route.domain, route.err)
			findings = append(findings, f.withFix("Run cmmta doctor as root, and try that table with postmap -q."))
		case route.Class == postfix.Class{}:
			f := note("%s is in local_domains, but Postfix takes no mail for it from strangers", route.domain)
			findings = append(findings, f.withFix("If its mailboxes are here, add it to virtual_mailbox_domains "+
				"in main.cf, or for local users to mydestination."))
		case hasDeliveryPort && w.skipsUs(route):
			findings = append(findings, w.judgeOtherRoute(route))
		case hasDeliveryPort && route.Value != "":
			findings = append(findings, pass("Postfix hands us the mail for %s, by %s", route.domain, route.Parameter))
		}
	}
	return findings
}

func (w wiring) judgeOtherRoute(route domainRoute) finding {
	f := note("incoming mail for %s skips cmmta, and keeps its media: %s gives %s",
		route.domain, route.Parameter, route.Value)
	switch {
	case slices.Contains(w.postfix.Services("local"), route.Service()):
		return f.withFix("In main.cf: mailbox_transport = %s\n           and: mailbox_size_limit = 0", w.deliveryTransport())
	case route.Parameter == "transport_maps", route.Parameter == "relay_transport":
		return f.withFix("If incoming.next_hop has its mailboxes, write this in transport_maps: %s %s",
			route.domain, w.deliveryTransport())
	}
	return f.withFix("In main.cf: %s = %s", route.Parameter, w.deliveryTransport())
}

// judgeOtherDomains reports the domains that Postfix has mailboxes or aliases for, and that local_domains lacks.
func (w wiring) judgeOtherDomains(ctx context.Context) []finding {
	var findings []finding
	var seen []string
	for _, class := range postfix.Classes {
		for _, domain := range w.postfix.Domains(ctx, class.Domains) {
			if w.cfg.IsLocal(domain) || slices.Contains(seen, domain) {
				continue
			}
			seen = append(seen, domain)
			route, err := w.postfix.RouteOf(ctx, domain)
			if err != nil || route.Class != class {
				continue
			}
			findings = append(findings, w.judgeOtherDomain(domain, route)...)
		}
	}
	return findings
}

func (w wiring) judgeOtherDomain(domain string, route postfix.Route) []finding {
	const lacks = "Postfix has %s in %s, but local_domains lacks it: "
	list := route.Class.Domains
	isDeferred := w.leadsToUs(route) && w.cfg.Incoming.NextHop.Scheme != config.SchemeLMTP
	switch {
	case isDeferred && w.isMachineName(domain):
		f := note(lacks+"mail that is left with such an address after the aliases waits in Postfix's queue", domain, list)
		return []finding{f.withFix("Alias such names to addresses in a local domain, or use LMTP for incoming.next_hop.")}
	case isDeferred:
		f := fail(lacks+"cmmta does not relay, so its mail waits in Postfix's queue", domain, list)
		return []finding{f.withFix(addDomain, domain)}
	case w.isMachineName(domain):
		return nil
	case list == "relay_domains" && route.Parameter != "transport_maps" && !w.leadsToUs(route):
		return nil // This is a backup MX for it.
	case w.cfg.HasListener(config.MX):
		f := note(lacks+"our mx port refuses its mail, and its users' mail keeps its media", domain, list)
		return []finding{f.withFix(addDomain, domain)}
	}
	f := note(lacks+"its users' mail keeps its media, and no rule applies to it", domain, list)
	return []finding{f.withFix(addDomain, domain)}
}

// isMachineName recognises what Postfix has in mydestination by default.
func (w wiring) isMachineName(domain string) bool {
	return strings.HasPrefix(domain, "localhost.") || strings.EqualFold(domain, w.postfix.Main["myhostname"])
}

// judgeSenderLogins reports the local domains that nobody may send as.
func (w wiring) judgeSenderLogins(ctx context.Context) []finding {
	var findings []finding
	var seen []string
	for _, service := range w.userServices() {
		tables := w.postfix.Value(service, "smtpd_sender_login_maps")
		checksLogin := func(list string) bool {
			rules := postfix.Words(w.postfix.Value(service, list))
			return slices.Contains(rules, "reject_sender_login_mismatch") ||
				slices.Contains(rules, "reject_authenticated_sender_login_mismatch")
		}
		if slices.Contains(seen, tables) || !slices.ContainsFunc(w.restrictions(service), checksLogin) {
			continue
		}
		seen = append(seen, tables)
		for _, domain := range w.localDomains() {
			if !w.postfix.LacksDomain(ctx, tables, domain) {
				continue
			}
			f := note("nobody may send as %s at Postfix's %s, because its smtpd_sender_login_maps (%s) lack that domain",
				domain, nameOf(service), tables)
			findings = append(findings, f.withFix(addDomain+" To a table of your own, add the logins yourself.", domain))
		}
	}
	return findings
}
