package doctor

import (
	"context"
	"errors"
	"slices"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/nexthop"
)

// This file judges whether the server behind a delivery listener has the mailboxes that Postfix has accepted mail for.
// If it has not, that mail bounces.

// judgeMailboxes asks about the postmaster's mailbox, the only one that can be found at every site.
func (w wiring) judgeMailboxes(ctx context.Context) []finding {
	i := slices.IndexFunc(w.routes, func(route domainRoute) bool { return w.leadsToUs(route.Route) })
	if i < 0 {
		return nil
	}
	findings := w.judgeUnusedSettings()
	postmaster := "postmaster@" + w.routes[i].domain
	for _, mailbox := range w.postfix.Mailboxes(ctx, postmaster) {
		route, _ := w.postfix.RouteOf(ctx, address.Domain(mailbox)) // An unknown route does not lead to us.
		if w.leadsToUs(route) {
			return append(findings, w.judgeMailbox(ctx, postmaster, mailbox)...)
		}
	}
	return findings
}

func (w wiring) judgeMailbox(ctx context.Context, postmaster, mailbox string) []finding {
	hop := nexthop.Usual(w.cfg, address.Domain(mailbox), true).Hop
	if hop.Scheme != config.SchemeLMTP {
		return nil
	}
	refusal, err := w.askAbout(ctx, hop, mailbox)
	if err != nil {
		return nil // The probes report a server that is down.
	}
	if refusal == nil {
		return []finding{pass("incoming.next_hop (%s) has %s, the postmaster's mailbox", hop, mailbox)}
	}

	const unknownUser = "5.1.1"
	user, _ := address.Split(mailbox)
	if refusal.Status == unknownUser && w.knowsUser(ctx, hop, user) {
		f := fail("incoming.next_hop (%s) knows %s, but not %s, so it bounces the mail of such users", hop, user, mailbox)
		return []finding{f.withFix("Give Dovecot 2.3 auth_username_format = %%Ln, or Dovecot 2.4 " +
			"auth_username_format = %%{user | username | lower}. Then run doveadm reload.")}
	}
	if mailbox == postmaster && !w.postfix.IsForLocal(ctx, address.Domain(mailbox)) {
		return nil // Postfix need not have accepted this address either.
	}
	f := note("the mail for %s ends at %s, which incoming.next_hop (%s) refuses: %s",
		postmaster, mailbox, hop, refusal.Reply())
	return []finding{f.withFix("Alias that name to a user whom Dovecot knows, and run doctor again. " +
		"Dovecot takes no mail for root.")}
}

// knowsUser asks about a name without a domain. Dovecot knows root, and defers its mail.
func (w wiring) knowsUser(ctx context.Context, hop config.Hop, user string) bool {
	refusal, err := w.askAbout(ctx, hop, user)
	return err == nil && (refusal == nil || (user == "root" && refusal.Status == "4.3.0"))
}

// askAbout returns a server's refusal of a recipient, or nil. It fails if the server cannot be asked.
func (w wiring) askAbout(ctx context.Context, hop config.Hop, recipient string) (*esmtp.Error, error) {
	dialer, err := nexthop.NewDialer(w.cfg, nexthop.RealNetwork(w.cfg))
	if err != nil {
		return nil, err
	}
	env := esmtp.Envelope{Recipients: []esmtp.Recipient{{Address: recipient}}}
	err = dialer.Check(ctx, nexthop.Destination{Hop: hop}, nil, env)
	if reply, ok := errors.AsType[*esmtp.Error](err); ok && reply.Command == "RCPT" {
		return reply, nil
	}
	return nil, err
}

// judgeUnusedSettings reports what local(8) did with mail before mailbox_transport took its place.
func (w wiring) judgeUnusedSettings() []finding {
	isOurs := func(route domainRoute) bool {
		return route.Parameter == "mailbox_transport" && w.leadsToUs(route.Route)
	}
	if !slices.ContainsFunc(w.routes, isOurs) {
		return nil
	}
	const effect = "Postfix has %s = %s, which mailbox_transport outranks: %s"
	var findings []finding
	if command := w.postfix.Main["mailbox_command"]; command != "" && !strings.Contains(command, "dovecot") {
		f := note(effect, "mailbox_command", command, "its filters and scanners are not run")
		findings = append(findings, f.withFix("Move them to Sieve or to a milter, and remove the setting."))
	}
	for _, parameter := range []string{"luser_relay", "fallback_transport"} {
		if value := w.postfix.Main[parameter]; value != "" {
			f := note(effect, parameter, value, "mail for a name that Dovecot does not know bounces")
			findings = append(findings, f.withFix("Give such names an alias, and remove the setting."))
		}
	}
	return findings
}
