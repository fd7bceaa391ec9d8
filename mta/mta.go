// Package mta accepts mail, queues it, and delivers it with links or in bulk.
//
// A message goes through the files in this order: listener.go and its roles (who
// may send what to whom), accept.go (split it and make it durable), prepare.go (what
// must not hold up the 250: relink.go and present.go), route.go (where to try), schedule.go
// (when), attempt.go (one try), settle.go (what follows from it), bounce.go.
//
// An MTA is made from cmmail's internal types, so other programs run "cmmta serve" and speak SMTP to it.
package mta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/smtpauth"
	"cmmail/internal/media/rendition"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

// An MTA is one queue and the work on it.
type MTA struct {
	cfg     *config.Config
	store   *storage.Store
	library *rendition.Library
	source  *forward.Source
	queue   *queue.Queue
	keys    keyring.Keyring
	log     *slog.Logger

	signer    *dkim.Signer
	users     *smtpauth.Checker
	throttle  esmtp.Throttle
	hopLimits sync.Map // the SIZE that each destination last advertised
	dialer    *dialer
	schedule  *schedule
	backlog   []string // what the queue held at start-up
	chores    chores
}

// New opens the queue and finishes what a crash interrupted. Nothing is delivered
// before [MTA.Run], and only then are the library and the client used.
func New(cfg *config.Config, store *storage.Store, library *rendition.Library, client safehttp.Client, log *slog.Logger) (*MTA, error) {
	m, err := configure(cfg)
	if err != nil {
		return nil, err
	}
	m.store, m.library, m.log = store, library, log
	m.source = forward.NewSource(store, cfg.PublicURL.String(), client.HTTP, int64(cfg.SMTP.MaxSize))
	if m.keys.Store = store; cfg.Access.WKD {
		m.keys.Directory = &client
	}
	if m.queue, err = openQueue(cfg, store); err != nil {
		return nil, fmt.Errorf("opening the queue: %w", err)
	}
	m.schedule = newSchedule(m.dialer, m.attempt)
	if err := m.recover(); err != nil {
		return nil, fmt.Errorf("recovering the queue: %w", err)
	}
	return m, nil
}

func openQueue(cfg *config.Config, store *storage.Store) (*queue.Queue, error) {
	return queue.Open(filepath.Join(cfg.DataDir, "queue"), store.Key())
}

// RekeyQueue encrypts the queue anew under the store's newest key, and returns the entries that
// are too damaged for that. running is nil if no MTA has the queue.
func RekeyQueue(running *MTA, cfg *config.Config, store *storage.Store) (damaged []string, err error) {
	if running != nil {
		return running.queue.Rekey()
	}
	q, err := openQueue(cfg, store)
	if err != nil {
		return nil, err
	}
	return q.Rekey()
}

// Check reports what in a configuration, or in the files it names, would stop [New].
func Check(cfg *config.Config) error {
	_, err := configure(cfg)
	return err
}

func configure(cfg *config.Config) (*MTA, error) {
	m := &MTA{cfg: cfg}
	var signerErr, usersErr, dialerErr error
	m.signer, signerErr = dkim.Load(cfg)
	m.users, usersErr = smtpauth.NewChecker(cfg)
	m.dialer, dialerErr = newDialer(cfg)
	return m, errors.Join(signerErr, cmp.Or(usersErr, dialerErr))
}

// recover brings the store in line with the queue. Media of mail that was never
// accepted is erased, and media of mail that has left is released. While the store is down,
// that is left for later.
func (m *MTA) recover() error {
	drafts, err := m.queue.Recover()
	if err == nil {
		m.backlog, err = m.queue.IDs()
	}
	if err == nil {
		err = m.store.FollowRotation(func() error {
			_, err := m.queue.Rekey()
			return err
		})
	}
	if err != nil {
		return err
	}
	if err = m.reconcile(&drafts); errors.Is(err, storage.ErrUnavailable) {
		m.chores.do(func() bool { return m.reconcile(&drafts) == nil })
		return nil
	}
	return err
}

// reconcile takes each draft off the list once it is undone.
func (m *MTA) reconcile(drafts *[]string) error {
	for ; len(*drafts) > 0; *drafts = (*drafts)[1:] {
		if err := m.store.Abort((*drafts)[0]); err != nil {
			return err
		}
		if err := m.queue.DropDraft((*drafts)[0]); err != nil {
			return err
		}
	}
	holders, err := m.store.Holders()
	for _, id := range holders {
		if err == nil && !m.queue.Has(id) {
			err = m.store.Release(id)
		}
	}
	return err
}

// Run delivers until ctx ends, starting at once with all that is queued. It then
// gives transactions in flight a moment to finish.
func (m *MTA) Run(ctx context.Context) {
	m.schedule.start()
	defer m.chores.retry()
	defer m.schedule.stop()
	unread := m.backlog
	for retry, tick := time.After(0), time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			m.chores.retry()
		case <-retry:
			unread = slices.DeleteFunc(unread, func(id string) bool { return ctx.Err() != nil || m.resume(id) })
			retry = time.After(m.cfg.Delivery.RetryMin.Std())
		}
	}
}
