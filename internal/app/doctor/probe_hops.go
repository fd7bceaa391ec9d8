package doctor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/probe"
)

const hopFix = "Compare its entry in master.cf with the one that cmmta quickstart prints, " +
	"and look in Postfix's log for a milter, table or service that has failed."

// probeIncoming offers mail to a hop that takes the PROXY protocol, as from a client of each IP version.
// The clients are loopback addresses, so that no other host gets a name in the hop's log or greylist.
func probeIncoming(ctx context.Context, cfg *config.Config) []finding {
	hop := cfg.Incoming.NextHop
	if hop.Scheme != config.SchemeProxy {
		return nil
	}
	const name = "incoming.next_hop"
	err := offerToPostmaster(ctx, cfg, hop, netip.MustParseAddr("127.0.0.1"))
	ipv4 := judgeOffer(name, hop, "mail from an IPv4 client", err)
	if !hasIPv6() {
		return []finding{ipv4}
	}

	err = offerToPostmaster(ctx, cfg, hop, netip.IPv6Loopback())
	ipv6 := judgeOffer(name, hop, "mail from an IPv6 client", err)
	if errors.Is(err, nexthop.ErrUnreachable) && ipv4.level != levelFailure {
		ipv6 = ipv6.withFix("In master.cf, give %s this line, and reload Postfix: -o inet_protocols=all", hop.Address)
	}
	return []finding{ipv4, ipv6}
}

// probeDeliveryPorts hands a probe to each delivery listener. That needs neither root nor a Postfix on this machine.
func probeDeliveryPorts(ctx context.Context, cfg *config.Config) []finding {
	var findings []finding
	for _, l := range cfg.SMTP.Listen {
		if l.Role != config.Delivered {
			continue
		}
		err := probe.Send(ctx, targetOf(cfg, l))
		if !errors.Is(err, probe.ErrNotSeen) { // checkListeners reports a port that is not ours to use.
			findings = append(findings, judgeOnward(cfg, l, "on the delivery port "+string(l.Address), err))
		}
	}
	return findings
}

func probeOriginals(ctx context.Context, cfg *config.Config) []finding {
	hop := cfg.Delivery.OriginalRelay
	if hop == (config.Hop{}) {
		return nil
	}
	err := offerToPostmaster(ctx, cfg, hop, netip.MustParseAddr("127.0.0.1"))
	return []finding{judgeOffer("delivery.original_relay", hop, "an original", err)}
}

func probeNotices(ctx context.Context, cfg *config.Config) []finding {
	hop := cfg.Delivery.NoticeRelay
	if hop == (config.Hop{}) {
		return nil
	}
	err := offerToPostmaster(ctx, cfg, hop, netip.MustParseAddr("127.0.0.1"))
	f := judgeOffer("delivery.notice_relay", hop, "a bounce", err)

	// Real bounces have the same client and sender as the probe, so only an unknown recipient is no fault.
	reply, isReply := errors.AsType[*esmtp.Error](err)
	if isReply && f.level == levelNote && !strings.HasSuffix(reply.Status, ".1.1") {
		f = fail("delivery.notice_relay (%s) does not take a bounce: %v", hop, err).withFix(hopFix)
	}
	return []finding{f}
}

func hasIPv6() bool {
	listener, err := net.Listen("tcp6", "[::1]:0")
	if err != nil {
		return false
	}
	listener.Close()
	return true
}

// offerToPostmaster uses the one address that each domain must have (RFC 5321 §4.5.1).
func offerToPostmaster(ctx context.Context, cfg *config.Config, hop config.Hop, client netip.Addr) error {
	dialer, err := nexthop.NewDialer(cfg, nexthop.RealNetwork(cfg))
	if err != nil {
		return err
	}
	address := netip.AddrPortFrom(client, 25)
	peer := &esmtp.Peer{Remote: address, Local: address, Hello: string(cfg.Hostname)}
	env := esmtp.Envelope{Recipients: []esmtp.Recipient{{Address: "postmaster@" + string(cfg.LocalDomains[0])}}}
	return probe.Offer(ctx, dialer, hop, peer, env)
}

// judgeOffer tells a hop that is broken from one whose rules refuse the probe, and may take other mail.
func judgeOffer(name string, hop config.Hop, what string, err error) finding {
	reply, isReply := errors.AsType[*esmtp.Error](err)
	if isReply && strings.Contains(reply.Text, "Relay access denied") {
		return fail("%s (%s) does not take %s for our own domain: %v", name, hop, what, err).
			withFix("Add the domain to Postfix's mydestination, virtual_mailbox_domains or relay_domains.")
	}
	// Postfix's rules answer with 450 or 5xx. It gives 451 and 452 when something has failed.
	if isReply && reply.Command == "RCPT" && (reply.Code == 450 || reply.Code >= 500) {
		return note("%s (%s) was offered %s, and its rules refuse that probe: %s", name, hop, what, reply.Reply())
	}
	if err != nil {
		return fail("%s (%s) does not take %s: %v", name, hop, what, err).withFix(hopFix)
	}
	return pass("%s (%s) takes %s", name, hop, what)
}
