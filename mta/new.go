package mta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/delivery"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/mail/inbound"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/notify"
	"cmmail/internal/mail/prepare"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/smtpauth"
	"cmmail/internal/mail/spool"
	"cmmail/internal/media/rendition"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/store/datadir"
	"cmmail/storage"
)

// New opens the queue and finishes what a crash interrupted. Nothing is delivered before
// [MTA.Run], and only then are the library and the client used.
func New(
	cfg *config.Config, store *storage.Store, library *rendition.Library, client safehttp.Client, log *slog.Logger,
) (*MTA, error) {
	loaded, err := loadCredentials(cfg, nexthop.RealNetwork(cfg))
	if err != nil {
		return nil, err
	}
	return assemble(cfg, loaded, store, library, client, log)
}

// Check reports what in a configuration, or in the files it names, would stop [New].
func Check(cfg *config.Config) error {
	_, err := loadCredentials(cfg, nexthop.RealNetwork(cfg))
	return err
}

// Probe connects to a hop as a delivery would, sends no mail, and returns the size limit that it
// advertises, or 0.
func Probe(ctx context.Context, cfg *config.Config, hop config.Hop) (maxSize int64, err error) {
	dialer, err := nexthop.NewDialer(cfg, nexthop.RealNetwork(cfg))
	if err != nil {
		return 0, err
	}
	return dialer.Probe(ctx, hop)
}

// credentials are the parts of an MTA that hold keys, certificates and passwords read from files.
type credentials struct {
	signer *dkim.Signer
	users  *smtpauth.Checker
	dialer *nexthop.Dialer
}

func loadCredentials(cfg *config.Config, network nexthop.Network) (credentials, error) {
	signer, signerErr := dkim.Load(cfg)
	users, usersErr := smtpauth.NewChecker(cfg)
	dialer, dialerErr := nexthop.NewDialer(cfg, network)
	// The last two both read tls.ca_file, and one report of a bad file is enough.
	err := errors.Join(signerErr, cmp.Or(usersErr, dialerErr))
	return credentials{signer: signer, users: users, dialer: dialer}, err
}

func openQueue(cfg *config.Config, store *storage.Store) (*queue.Queue, error) {
	q, err := queue.Open(datadir.Queue(cfg.DataDir), store.Key())
	if err != nil {
		return nil, fmt.Errorf("opening the queue: %w", err)
	}
	return q, nil
}

// assemble connects the stages, and recovers the queue.
func assemble(
	cfg *config.Config, loaded credentials,
	store *storage.Store, library *rendition.Library, client safehttp.Client, log *slog.Logger,
) (*MTA, error) {
	q, err := openQueue(cfg, store)
	if err != nil {
		return nil, err
	}
	source := forward.NewSource(store, cfg.PublicURL.String(), client.HTTP, int64(cfg.SMTP.MaxSize))
	keys := keyring.Keyring{Store: store}
	if cfg.Access.WKD {
		keys.Directory = &client
	}

	m := &MTA{
		cfg:     cfg,
		log:     log,
		spool:   &spool.Spool{Queue: q, Store: store, Library: library, Log: log},
		compose: compose.Composer{Config: cfg},
	}
	m.notify = &notify.Notifier{Config: cfg, Store: store, Queue: q, Composer: m.compose}
	m.inbound = &inbound.Acceptor{
		Config:   cfg,
		Store:    store,
		Spool:    m.spool,
		Library:  library,
		Source:   source,
		Keys:     keys,
		Signer:   loaded.signer,
		Users:    loaded.users,
		Dialer:   loaded.dialer,
		Composer: m.compose,
		Notifier: m.notify,
		Log:      log,
		Accepted: m.accepted,
	}
	m.notify.Post = m.inbound.Post
	m.observer = inbound.NewObserver(store, q, log)
	metrics.SetObserved(m.observedMetrics)
	m.prepare = &prepare.Preparer{
		Config:   cfg,
		Store:    store,
		Spool:    m.spool,
		Library:  library,
		Source:   source,
		Notifier: m.notify,
		Log:      log,
	}
	m.delivery = delivery.New(delivery.Options{
		Config:   cfg,
		Store:    store,
		Spool:    m.spool,
		Library:  library,
		Keys:     keys,
		Signer:   loaded.signer,
		Dialer:   loaded.dialer,
		Notifier: m.notify,
		Log:      log,
	})

	m.backlog, err = m.spool.Recover()
	if err != nil {
		return nil, fmt.Errorf("recovering the queue: %w", err)
	}
	return m, nil
}
