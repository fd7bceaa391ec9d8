package expiry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/imap"
	"cmmail/internal/network/certs"
	"cmmail/storage"
)

// visitLimit bounds the time for one user, so that a server that hangs holds up no other.
const visitLimit = 15 * time.Minute

// A Watcher follows base messages in the users' mailboxes (thesis §3.8.1, §3.8.4).
type Watcher struct {
	cfg      *config.Config
	store    *storage.Store
	log      *slog.Logger
	server   imap.Server
	password string
	surveys  map[string]survey // each user's last, so that unchanged folders are not searched again
}

// NewWatcher reads the master password, if there is one.
func NewWatcher(cfg *config.Config, store *storage.Store, log *slog.Logger) (*Watcher, error) {
	trust, trustErr := certs.ClientConfig(cfg)
	password, err := cfg.Secret("imap.master_password_file", cfg.IMAP.MasterPasswordFile)
	return &Watcher{cfg: cfg, store: store, log: log, server: imap.Server{IMAPServer: cfg.IMAP.Server, TLS: trust}, password: password}, cmp.Or(trustErr, err)
}

// Run visits every watched mailbox again and again, until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	every(ctx, w.cfg.IMAP.Interval.Std(), w.log, "cannot watch a mailbox; nothing is deleted for it",
		leading(w.store, "watch mailboxes", func() error { return w.round(ctx) }))
}

// round visits each watched mailbox once. With watching turned off, it lets go of
// what was held, but for media whose bulky copy in Sent it has removed.
func (w *Watcher) round(ctx context.Context) (first error) {
	previous := w.surveys
	w.surveys = map[string]survey{}
	for user := ""; ctx.Err() == nil; {
		keepers, err := w.store.NextKeepers(user)
		if err != nil || len(keepers) == 0 {
			return cmp.Or(err, first)
		}
		user = keepers[0].User
		if keepers, err = w.prune(keepers); err == nil && len(keepers) > 0 {
			err = w.visit(ctx, keepers, previous[user])
		}
		if err != nil && first == nil {
			first = fmt.Errorf("%s: %w", user, err)
		}
	}
	return ctx.Err()
}

// prune forgets the keepers that have nothing left to keep.
func (w *Watcher) prune(keepers []storage.Keeper) (left []storage.Keeper, err error) {
	for _, k := range keepers {
		sendings, err := w.store.Sendings(k.Sendings)
		off, isOnlyCopy := w.cfg.IMAP.MasterUser == "", k.InSent && k.Replaces == ""
		switch {
		case err != nil:
		case len(sendings) == 0 || (off && !isOnlyCopy):
			err = w.store.DropKeeper(k, false)
		case !off && sendings[0].Holder == "": // while mail is queued, there may be nothing to find yet
			left = append(left, k)
		}
		if err != nil {
			return nil, err
		}
	}
	return left, nil
}

func (w *Watcher) visit(ctx context.Context, keepers []storage.Keeper, previous survey) error {
	ctx, cancel := context.WithTimeout(ctx, visitLimit)
	defer cancel()
	user := keepers[0].User
	session, err := w.server.Open(ctx, user, w.cfg.IMAP.MasterUser, w.password)
	if errors.Is(err, imap.ErrWrongPassword) { // as for an alias, which has no mailbox
		return cmp.Or(w.apply(keepers, nil), err)
	} else if err != nil {
		return err
	}
	defer session.Close()

	folders := sync.OnceValues(session.Folders)
	var sentErr error
	var settled []storage.Keeper // one whose replacement failed stays as it is
	for _, k := range keepers {
		if k.Replaces != "" {
			listed, err := folders()
			if err == nil {
				err = w.replaceSent(session, listed, &k)
			}
			if err != nil {
				sentErr = cmp.Or(sentErr, err)
				continue
			}
		}
		settled = append(settled, k)
	}
	current, err := look(session, previous)
	if current != nil {
		w.surveys[user] = current
		err = w.apply(settled, current)
	}
	return cmp.Or(err, sentErr)
}

// look surveys a mailbox. It returns nil if the mailbox changed meanwhile: a message
// may then have moved from a folder not yet searched to one already done.
func look(session *imap.Session, previous survey) (survey, error) {
	before, err := session.Folders()
	if err != nil {
		return nil, err
	}
	current := survey{}
	for name, state := range before {
		f := folder{State: state}
		if old, known := previous[name]; known && old.State == state {
			f = old
		} else if state.Messages > 0 {
			if err := session.Enter(name, false); err != nil {
				return nil, err
			}
			if f.marks, err = session.Marks(); err != nil {
				return nil, err
			}
		}
		current[name] = f
	}
	if after, err := session.Folders(); err != nil || !maps.Equal(before, after) {
		return nil, err
	}
	return current, nil
}

func (s survey) find(mark string) *storage.Sighting {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		if _, found := slices.BinarySearch(s[name].marks, mark); found {
			return &storage.Sighting{Folder: name, Validity: s[name].Validity, InboxValidity: s[imap.Inbox].Validity}
		}
	}
	return nil
}

func (w *Watcher) apply(keepers []storage.Keeper, current survey) (err error) {
	for _, k := range keepers {
		switch next, verdict := judge(k, current, current.find(k.Mark), time.Now()); {
		case verdict == deleted:
			w.log.Info("a base message was deleted", "user", k.User, "sendings", k.Sendings, "withdrawn", k.Withdraws)
			err = errors.Join(err, w.store.DropKeeper(k, true))
		case verdict == forget:
			err = errors.Join(err, w.store.DropKeeper(k, false))
		case !reflect.DeepEqual(next, k):
			err = errors.Join(err, w.store.SaveKeeper(next))
		}
	}
	return err
}
