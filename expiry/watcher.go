package expiry

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"sync"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/imap"
	"cmmail/internal/network/certs"
	"cmmail/storage"
)

// mailboxTimeout bounds the time for one user, so that a session that hangs delays no other for long.
const mailboxTimeout = 15 * time.Minute

// A Watcher follows base messages in the users' mailboxes (thesis §3.8.1, §3.8.4). A base message
// is the small form of a mail, with links in place of its media.
type Watcher struct {
	cfg      *config.Config
	store    *storage.Store
	log      *slog.Logger
	server   imap.Server
	password string
	// snapshots has each user's latest, so that unchanged folders are not searched again.
	snapshots map[string]snapshot
}

// NewWatcher returns a watcher. It reads the master password, if there is one.
func NewWatcher(cfg *config.Config, store *storage.Store, log *slog.Logger) (*Watcher, error) {
	tlsConfig, err := certs.ClientConfig(cfg)
	if err != nil {
		return nil, err
	}
	password, err := cfg.Secret("imap.master_password_file", cfg.IMAP.MasterPasswordFile)
	if err != nil {
		return nil, err
	}
	server := imap.Server{IMAPServer: cfg.IMAP.Server, TLS: tlsConfig}
	return &Watcher{cfg: cfg, store: store, log: log, server: server, password: password}, nil
}

// Run checks every watched mailbox at the configured interval, until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	job := periodicJob{
		name:     "watch mailboxes",
		interval: w.cfg.IMAP.Interval.Std(),
		failure:  "cannot watch a mailbox; nothing is deleted for it",
		do:       func() error { return w.checkAll(ctx) },
	}
	job.run(ctx, w.store, w.log)
}

// checkAll checks each watched mailbox once. It goes on after one fails, and returns the first failure.
func (w *Watcher) checkAll(ctx context.Context) error {
	previous := w.snapshots
	w.snapshots = map[string]snapshot{}

	var firstErr error
	user := ""
	for ctx.Err() == nil {
		holds, err := w.store.NextKeepers(user)
		if err != nil {
			return fmt.Errorf("listing the mailbox holds: %w", err)
		}
		if len(holds) == 0 {
			return firstErr
		}
		user = holds[0].User
		if err := w.checkUser(ctx, user, holds, previous[user]); err != nil && firstErr == nil {
			firstErr = fmt.Errorf("%s: %w", user, err)
		}
	}
	return ctx.Err()
}

// checkUser brings one user's holds up to date with their mailbox.
func (w *Watcher) checkUser(ctx context.Context, user string, holds []storage.Keeper, previous snapshot) error {
	holds, err := w.prune(holds)
	if err != nil || len(holds) == 0 {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, mailboxTimeout)
	defer cancel()
	session, err := w.server.Open(ctx, user, w.cfg.IMAP.MasterUser, w.password)
	if errors.Is(err, imap.ErrNoMailbox) {
		// This is the answer for an alias, which has no mailbox. Its holds must still run out.
		if err := w.updateHolds(holds, nil, func() error { return nil }); err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	defer session.Close()

	holds, sentErr := w.replaceSentCopies(session, holds)
	current, err := takeSnapshot(session, previous)
	if err != nil {
		return err
	}
	if current == nil {
		return sentErr
	}
	w.snapshots[user] = current
	if err := w.updateHolds(holds, current, sync.OnceValue(session.CheckOwner)); err != nil {
		return err
	}
	return sentErr
}

// prune drops the holds whose sendings are gone, and returns those to look for in the mailbox.
// With watching turned off, it drops every hold that does not protect a sender's only copy.
func (w *Watcher) prune(holds []storage.Keeper) ([]storage.Keeper, error) {
	watching := w.cfg.IMAP.MasterUser != ""
	var watched []storage.Keeper
	for _, hold := range holds {
		sendings, err := w.store.Sendings(hold.Sendings)
		if err != nil {
			return nil, fmt.Errorf("reading the sendings of a hold: %w", err)
		}
		if len(sendings) == 0 || (!watching && !isOnlyCopy(hold)) {
			if err := w.store.DropKeeper(hold, false); err != nil {
				return nil, fmt.Errorf("dropping a hold: %w", err)
			}
			continue
		}

		// While the mail is queued, there may be nothing to find yet.
		isQueued := sendings[0].Holder != ""
		if watching && !isQueued {
			watched = append(watched, hold)
		}
	}
	return watched, nil
}

// updateHolds stores what a snapshot means for each hold. A hold lets go of its media only if
// checkWhole finds no sign that folders were hidden from the snapshot.
func (w *Watcher) updateHolds(holds []storage.Keeper, current snapshot, checkWhole func() error) error {
	var errs []error
	var hiddenErr error
	for _, hold := range holds {
		next, action := advance(hold, current, current.find(hold.Mark), time.Now())
		letsGo := action != keepWatching || (hold.Holds && !next.Holds)
		if letsGo {
			if err := checkWhole(); err != nil {
				hiddenErr = err
				continue
			}
		}
		errs = append(errs, w.updateHold(hold, next, action))
	}
	return errors.Join(append(errs, hiddenErr)...)
}

func (w *Watcher) updateHold(hold, next storage.Keeper, action action) error {
	switch {
	case action == messageDeleted:
		w.log.Info("a base message was deleted",
			"user", hold.User, "sendings", hold.Sendings, "withdrawn", hold.Withdraws)
		return w.store.DropKeeper(hold, true)
	case action == stopWatching:
		return w.store.DropKeeper(hold, false)
	case reflect.DeepEqual(next, hold):
		return nil
	}
	return w.store.SaveKeeper(next)
}
