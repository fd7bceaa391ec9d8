// Package server wires a whole system together in one process.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"golang.org/x/sync/errgroup"

	"cmmail/expiry"
	"cmmail/forward"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/app/admin"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/app/stores"
	"cmmail/internal/media/rendition"
	"cmmail/internal/media/transcode"
	"cmmail/internal/network/certs"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/web/board"
	"cmmail/internal/web/outbox"
	"cmmail/internal/web/replies"
	"cmmail/internal/web/upload"
	"cmmail/mta"
	"cmmail/storage"
	"cmmail/streaming"
)

// guestUploads is the disk that uploads by people without an account may take together.
const guestUploads = 4 << 30

// Check reports what in a configuration, or in the files it names, would stop [Run].
// It changes nothing.
func Check(cfg *config.Config) error {
	_, passwordErr := cfg.Secret("imap.master_password_file", cfg.IMAP.MasterPasswordFile)
	_, storeErr := stores.Options(cfg)
	return errors.Join(mta.Check(cfg), cmp.Or(certs.Check(cfg), storeErr), passwordErr)
}

// Run serves until ctx ends, and then finishes what is in flight. It calls ready
// once every listener is up.
func Run(ctx context.Context, cfg *config.Config, log *slog.Logger, ready func()) error {
	return run(ctx, cfg, true, log, ready)
}

// RunMedia is [Run] for a node that takes no mail. What it writes itself, it queues and
// delivers as any other does.
func RunMedia(ctx context.Context, cfg *config.Config, log *slog.Logger, ready func()) error {
	cfg.SMTP.Listen = nil
	return run(ctx, cfg, false, log, ready)
}

func run(ctx context.Context, cfg *config.Config, takesMail bool, log *slog.Logger, ready func()) (err error) {
	if err := Check(cfg); err != nil {
		return err
	}
	for _, warning := range cfg.Warnings() {
		log.Warn(warning.Error())
	}
	certificates, err := certs.New(cfg, log)
	if err != nil {
		return err
	}
	opts, err := stores.Options(cfg)
	if err != nil {
		return err
	}
	opts.Create, opts.Serves, opts.Wait, opts.Log = true, true, 5*time.Second, log
	store, err := storage.Open(opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	transcoder := transcode.New(store, log)
	client, err := safehttp.New(cfg)
	if err != nil {
		return err
	}
	library := rendition.NewLibrary(store, transcoder, client)
	agent, err := mta.New(cfg, store, library, client, log)
	if err != nil {
		return err
	}

	watcher, err := expiry.NewWatcher(cfg, store, log)
	if err != nil {
		return err
	}
	sweeper := &expiry.Sweeper{Store: store, Delete: cfg.Store.AfterExpiry == "delete", Remind: agent.Remind, Log: log}
	source := forward.NewSource(store, cfg.PublicURL.String(), client.HTTP, int64(cfg.SMTP.MaxSize))
	errands := &prefetch.Runner{Store: store, Source: source, Log: log, Give: agent.GiveCopy, Tell: agent.Tell}
	owners := outbox.New(cfg, store, agent, log)
	guests := upload.NewPool(store, "guests", max(guestUploads, 4*int64(cfg.Reply.MaxSize)))
	answers := replies.New(cfg, store, guests, agent, log)

	// Nothing is served until every port is ours, so /healthz speaks for them all.
	var services services
	defer services.close()
	for _, l := range cfg.SMTP.Listen {
		services.listen("smtp "+string(l.Role), l.Address, agent.Server(l, certificates.ForSMTP()).Serve)
	}
	site := site{
		prefix: cfg.PublicURL.Path, ready: store.Ready, outbox: owners, replies: answers, boards: board.Handler(cfg, store, guests, log),
		links: streaming.Handler(streaming.Options{Store: store, Library: library, PublicURL: cfg.PublicURL.URL, MayReply: answers.Allows, MailCode: agent.MailCode, Log: log}),
	}
	var https *tls.Config
	if cfg.HTTP.TLS {
		https = certificates.ForHTTP()
	}
	services.listen("http", cfg.HTTP.Listen, serveHTTP(metrics.CountRequests(site), https, log))
	if cfg.RTSP.Listen != "" {
		services.listen("rtsp", cfg.RTSP.Listen, streaming.NewRTSP(store, library, float64(cfg.RTSP.Egress), log).Serve)
	}
	if cfg.Metrics.Listen != "" {
		services.listen("metrics", cfg.Metrics.Listen, serveHTTP(metrics.Handler(store.Ready), nil, log))
	}
	if services.err != nil {
		return services.err
	}
	// Commands are answered for as long as we have the store, while stopping too.
	commands, err := admin.Listen(cfg.DataDir)
	if err != nil {
		return fmt.Errorf("cannot open the socket for commands: %w", err)
	}
	defer admin.Serve(commands, &admin.System{Config: cfg, Store: store, MTA: agent}, log)()

	group, ctx := errgroup.WithContext(ctx)
	jobs := []func(context.Context){agent.Run, transcoder.Run, sweeper.Run, owners.Run}
	if takesMail { // only such a node need know the mailbox server, and which networks to trust
		jobs = append(jobs, watcher.Run, errands.Run)
	}
	for _, run := range jobs {
		group.Go(func() error { run(ctx); return nil })
	}
	group.Go(func() error { return certificates.Run(ctx) })
	for _, s := range services.all {
		log.Info("listening", "service", s.name, "address", s.listener.Addr())
		group.Go(func() error { return s.serve(ctx, s.listener) })
	}
	ready()
	<-ctx.Done()
	log.Info("stopping")
	return group.Wait()
}

type serveFunc func(context.Context, net.Listener) error

type service struct {
	name     string
	listener net.Listener
	serve    serveFunc
}

// services collects listeners, and the reasons why some could not be opened.
type services struct {
	all []service
	err error
}

func (s *services) listen(name string, addr config.Address, serve serveFunc) {
	l, err := net.Listen("tcp", string(addr))
	if err != nil {
		s.err = errors.Join(s.err, fmt.Errorf("cannot open the %s listener: %w", name, err))
		return
	}
	s.all = append(s.all, service{name, l, serve})
}

func (s *services) close() {
	for _, service := range s.all {
		_ = service.listener.Close() // most are closed already
	}
}
