// Package inbound takes mail into the queue: from SMTP, and from our own pages and commands.
//
// Every way in does the same. It reads the header into a request and decides what is asked for.
// stage then splits the message, and stores its media. After any checks of its own, it calls
// commit, which makes the message durable. Only then may the sender be told that it was accepted.
//
// [Acceptor.Server] has the SMTP roles, and generated.go the mail that we write. Mail that will not
// be sent gets a [*refusal.Error].
package inbound

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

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
	"cmmail/internal/mail/rewrite"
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

// A staged message has been read to its end, and its media is stored, but it is not accepted yet.
// Defer close.
type staged struct {
	*request
	draft     *spool.Draft
	extracted []*rewrite.Media
}

func (s *staged) close() {
	s.draft.Close()
	for _, media := range s.extracted {
		media.Blob.Discard()
	}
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

func (a *Acceptor) stage(req *request) (*staged, error) {
	draft, err := a.Spool.NewDraft()
	if err != nil {
		return nil, err
	}
	msg := &staged{request: req, draft: draft}
	if err := a.splitAndStore(msg); err != nil {
		msg.close()
		return nil, err
	}
	return msg, nil
}

func (a *Acceptor) splitAndStore(msg *staged) error {
	env := msg.envelope
	if msg.bySMTP {
		msg.message.Header.Prepend("Received", receivedField(a.Config.Hostname, msg.peer, env, msg.draft.ID))
	}

	options := msg.splitOptions(int64(a.Config.Media.MinSize))
	options.NewBlob = func() (rewrite.Blob, error) { return a.Store.NewUpload() }
	search := &sealedSearch{store: a.Store}
	if msg.kind == outgoing && !msg.isForward() {
		options.OnToken = search.check
	}
	var err error
	env.Layout, msg.extracted, err = msg.message.Split(msg.draft, options)
	if err != nil {
		return fmt.Errorf("receiving the message: %w", err)
	}
	files := slices.Concat(asFiles(msg.extracted), msg.addedFiles)

	env.Pending = msg.pendingWork()
	if err := a.applyLifetime(msg.request, len(files) > 0); err != nil {
		return err
	}
	if err := a.checkPrivacy(msg.request, search, len(files) > 0); err != nil {
		return err
	}
	if len(files) == 0 {
		return nil
	}
	return a.storeFiles(msg, files)
}

func asFiles(extracted []*rewrite.Media) []storage.File {
	var files []storage.File
	for _, media := range extracted {
		files = append(files, storage.File{
			Upload:   media.Blob.(*storage.Upload),
			Name:     media.Name,
			Type:     media.Type,
			Duration: media.Duration,
		})
	}
	return files
}

// storeFiles stores a message's media, and notes the links in its envelope.
func (a *Acceptor) storeFiles(msg *staged, files []storage.File) error {
	env := msg.envelope
	batch := msg.newBatch(a.Config, files)
	// A recipient without links gets bulk, which private media must never be sent as.
	allOrNone := env.Privacy != nil
	stored, err := msg.draft.AddFiles(env, batch, allOrNone)
	if shortage, ok := errors.AsType[*storage.Shortage](err); ok {
		return a.refuseOverQuota(msg.request, shortage, batch.Subject)
	}
	if err != nil {
		return err
	}

	if stored.Shortage != nil {
		a.Log.Warn("no room for media; it stays attached", "id", msg.draft.ID, "owner", stored.Shortage.Owner)
	}
	if env.Owner == "" {
		return nil
	}
	return a.Notifier.QuotaFitted(env.Owner, stored.Added)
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
