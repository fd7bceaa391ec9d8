// Package inbound takes mail into the queue: from SMTP, and from our own pages and commands.
//
// Every way in does the same. It reads the header into a request and notes what is asked for. stage
// then applies the rules, splits the message, and stores its media. After any checks of its own, it
// calls commit, which makes the message durable. Only then may the sender be told that it was accepted.
//
// [Acceptor.Server] has the SMTP roles, and generated.go the mail that we write. Mail that will not
// be sent gets a [*refusal.Error].
package inbound

import (
	"log/slog"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/notify"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/smtpauth"
	"cmmail/internal/mail/spool"
	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// An Acceptor takes mail into one queue.
type Acceptor struct {
	Config   *config.Config
	Store    *storage.Store
	Spool    *spool.Spool
	Library  *rendition.Library
	Source   *forward.Source
	Keys     keyring.Keyring
	Signer   *dkim.Signer
	Users    *smtpauth.Checker
	Dialer   *nexthop.Dialer
	Composer compose.Composer
	Notifier *notify.Notifier
	Log      *slog.Logger
	// Accepted is called for each message once it is durable, and must not block.
	Accepted func(id string, env *queue.Envelope)

	throttle esmtp.Throttle
}

// accept is stage and commit, for a way in that has nothing to do between them.
func (a *Acceptor) accept(req *request) (string, error) {
	msg, err := a.stage(req)
	if err != nil {
		return "", err
	}
	defer msg.close()
	return a.commit(msg)
}

// commit makes a message durable, hands it on, and returns its queue id.
func (a *Acceptor) commit(msg *staged) (string, error) {
	env := msg.envelope
	if err := msg.draft.Commit(env); err != nil {
		return "", err
	}
	a.Log.Info("accepted", "id", msg.draft.ID, "from", env.From, "recipients", len(env.Recipients),
		"size", env.BulkSize(), "media", len(env.Files), "message_id", msg.message.Header.Text("Message-ID"))
	metrics.Accepted.Inc()
	for _, media := range msg.extracted {
		metrics.ExtractedBytes.Add(float64(media.Size))
	}
	a.Accepted(msg.draft.ID, env)
	return msg.draft.ID, nil
}
