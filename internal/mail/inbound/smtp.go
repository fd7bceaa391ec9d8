package inbound

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/probe"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/refusal"
	"cmmail/storage"
)

// Server returns the SMTP server for a listener. certificate serves the roles that face the network.
func (a *Acceptor) Server(listener config.Listener, certificate *tls.Config) *esmtp.Server {
	limits := a.Config.SMTP
	server := &esmtp.Server{
		Hostname:       string(a.Config.Hostname),
		Log:            a.Log.With("role", listener.Role),
		Timeout:        limits.Timeout.Std(),
		TLS:            certificate,
		ImplicitTLS:    listener.ImplicitTLS,
		MaxSize:        int64(limits.MaxSize),
		MaxRecipients:  config.MaxRecipients,
		MaxConnections: limits.MaxConnections,
		MaxPerClient:   limits.MaxPerClient,
		Refused: func(reply *esmtp.Error) {
			metrics.Refusals.WithLabelValues(string(listener.Role), strconv.Itoa(reply.Code)).Inc()
		},
	}
	for _, network := range listener.Networks {
		server.Networks = append(server.Networks, network.Prefix)
	}

	switch listener.Role {
	case config.Filter:
		handler := withReplies{filter{acceptor: a, turns: newTurns()}}
		server.Handler = probe.Intercept(handler, a.Dialer, a.Config.Delivery.Relay)
		a.fitToSiteMTA(server)
	case config.Delivered:
		handler := withReplies{delivered{acceptor: a, turns: newTurns()}}
		domain := string(a.Config.LocalDomains[0])
		server.Handler = probe.InterceptIncoming(handler, a.Dialer, nexthop.Usual(a.Config, domain, true).Hop, domain)
		server.MaxSize = noSizeLimit
		a.fitToSiteMTA(server)
	case config.Submission:
		server.Handler = withReplies{submission{acceptor: a, turns: newTurns()}}
		server.Login = a.Users.Login
		server.Throttle = &a.throttle
	case config.MX:
		server.Handler = withReplies{mx{acceptor: a, turns: newTurns()}}
		server.CMAware = true
		if len(a.Config.Incoming.Allow) == 0 {
			server.MaxSize = min(server.MaxSize, int64(a.Config.Incoming.MaxSize))
		}
	}
	return server
}

// fitToSiteMTA is for a server whose only client is the site's MTA.
func (a *Acceptor) fitToSiteMTA(server *esmtp.Server) {
	server.MaxPerClient = server.MaxConnections
	if !server.ImplicitTLS && !a.Config.HasCertificate() {
		server.TLS = nil
	}
}

// withReplies gives the errors of a role's Message their SMTP codes.
type withReplies struct {
	esmtp.Handler
}

func (h withReplies) Message(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	id, err := h.Handler.Message(ctx, peer, env, r)
	if err != nil {
		return "", asReply(err)
	}
	return id, nil
}

var refusalReplies = map[refusal.Reason]esmtp.Error{
	refusal.Invalid:           {Code: 554, Status: "5.6.0"},
	refusal.BadAddress:        {Code: 553, Status: "5.1.3"},
	refusal.TooManyRecipients: {Code: 550, Status: "5.5.3"},
	refusal.HeaderTooLarge:    {Code: 552, Status: "5.3.4"},
	refusal.Loop:              {Code: 554, Status: "5.4.6"},
	refusal.Privacy:           {Code: 554, Status: "5.7.1"},
	refusal.LargerThanQuota:   {Code: 552, Status: "5.2.3"},
	refusal.QuotaFull:         {Code: 452, Status: "4.2.2"},
}

// asReply leaves any other error as it is, and the server answers that with 451.
func asReply(err error) error {
	if errors.Is(err, storage.ErrUnavailable) {
		const text = "The media store cannot be reached, try again later"
		return &esmtp.Error{Code: 451, Status: "4.3.0", Text: text, Cause: err}
	}
	if errors.Is(err, storage.ErrDiskFull) {
		const text = "The media store's disk is full, try again later"
		return &esmtp.Error{Code: 452, Status: "4.3.1", Text: text, Cause: err}
	}
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		reply := refusalReplies[refused.Reason]
		reply.Text = refused.Error()
		reply.Cause = refused.Cause
		return &reply
	}
	return err
}

// qualify gives a domain to <postmaster>, which RFC 5321 §4.5.1 allows without one.
func qualify(cfg *config.Config, recipient *esmtp.Recipient) {
	if !strings.Contains(recipient.Address, "@") {
		recipient.Address += "@" + string(cfg.LocalDomains[0])
	}
}

// receivedField returns our trace field (RFC 5321 §4.4, RFC 3848). It has no "for" clause, which
// would show one recipient to the others.
func receivedField(hostname config.Domain, peer esmtp.Peer, env *queue.Envelope, id string) string {
	protocol := "ESMTP"
	if env.UTF8 {
		protocol = "UTF8SMTP"
	}
	if peer.TLS {
		protocol += "S"
	}
	if peer.User != "" {
		protocol += "A"
	}
	client := peer.Remote.Addr().String()
	if peer.Remote.Addr().Is6() {
		client = "IPv6:" + client
	}
	return fmt.Sprintf("from %s ([%s])\r\n\tby %s (cmmail) with %s id %s;\r\n\t%s",
		nexthop.SafeHostName(peer.Hello), client, hostname, protocol, id, env.Arrived.Format(time.RFC1123Z))
}
