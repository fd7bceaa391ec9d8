package mta

import (
	"context"
	"io"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/address"
	"cmmail/internal/config"
)

// Server returns the SMTP server for a listener.
func (m *MTA) Server(l config.Listener) *esmtp.Server {
	limits := m.cfg.SMTP
	s := &esmtp.Server{
		Hostname: string(m.cfg.Hostname), Log: m.log, Timeout: limits.Timeout.Std(),
		MaxSize: int64(limits.MaxSize), MaxRecipients: limits.MaxRecipients,
		MaxConnections: limits.MaxConnections, MaxPerClient: limits.MaxConnections,
		Handler: filter{m},
	}
	for _, network := range l.Networks {
		s.Networks = append(s.Networks, network.Prefix)
	}
	return s
}

// filter takes outgoing mail from a trusted MTA.
type filter struct{ *MTA }

func (filter) Sender(context.Context, esmtp.Peer, *esmtp.Envelope) error { return nil }

func (f filter) Recipient(_ context.Context, _ esmtp.Peer, _ *esmtp.Envelope, rcpt *esmtp.Recipient) error {
	f.qualify(rcpt)
	return nil
}

func (f filter) Message(_ context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	in, err := f.begin(&peer, env, r)
	if err != nil {
		return "", err
	}
	// Bounces and forwarded mail pass through too. They are not ours to open.
	if env.From == "" || !f.cfg.IsLocal(address.Domain(env.From)) {
		if err := checkAccess(in.message.Header); err != nil {
			return "", err
		}
		return f.accept(in)
	}
	if err := f.planOutgoing(in, address.Owner(env.From)); err != nil {
		return "", err
	}
	return f.accept(in)
}

// qualify gives a domain to <postmaster>, which RFC 5321 §4.5.1 allows without one.
func (m *MTA) qualify(rcpt *esmtp.Recipient) {
	if !strings.Contains(rcpt.Address, "@") {
		rcpt.Address += "@" + string(m.cfg.LocalDomains[0])
	}
}
