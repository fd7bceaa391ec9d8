package mta

import (
	"context"
	"crypto/tls"
	"io"
	"strconv"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/address"
)

// Server returns the SMTP server for a listener. certificate serves the roles
// that face the network.
func (m *MTA) Server(l config.Listener, certificate *tls.Config) *esmtp.Server {
	limits := m.cfg.SMTP
	s := &esmtp.Server{
		Hostname: string(m.cfg.Hostname), Log: m.log.With("role", l.Role), Timeout: limits.Timeout.Std(),
		TLS: certificate, ImplicitTLS: l.ImplicitTLS,
		MaxSize: int64(limits.MaxSize), MaxRecipients: config.MaxRecipients,
		MaxConnections: limits.MaxConnections, MaxPerClient: limits.MaxPerClient,
		Refused: func(reply *esmtp.Error) {
			metrics.Refusals.WithLabelValues(string(l.Role), strconv.Itoa(reply.Code)).Inc()
		},
	}
	for _, network := range l.Networks {
		s.Networks = append(s.Networks, network.Prefix)
	}
	switch l.Role {
	case config.Filter:
		s.Handler, s.MaxPerClient = filter{m}, limits.MaxConnections // it has but one client
		if !l.ImplicitTLS && !m.cfg.HasCertificate() {
			s.TLS = nil
		}
	case config.Submission:
		s.Handler = submission{filter{m}}
		s.Login, s.Throttle = m.users.Login, &m.throttle
	case config.MX:
		s.Handler, s.CMAware = exchanger{m}, true
		if len(m.cfg.Incoming.Allow) == 0 {
			s.MaxSize = min(s.MaxSize, int64(m.cfg.Incoming.MaxSize))
		}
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
		if err := refusePrivacy(in.message.Header); err != nil {
			return "", err
		}
		in.conclude = func() error { return f.noteLinks(in) }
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
