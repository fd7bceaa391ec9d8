// Package server wires a whole system together in one process. [Run] is "cmmta serve",
// [RunMedia] is "cmstore serve", and [Check] is "cmmta config check".
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/config"
	"cmmail/internal/app/stores"
	"cmmail/internal/network/certs"
	"cmmail/mta"
	"cmmail/storage"
)

// storeLockWait is how long a starting server waits for a command that has the store open.
const storeLockWait = 5 * time.Second

// Check reports what in a configuration, or in the files it names, would stop [Run].
// It changes nothing.
func Check(cfg *config.Config) error {
	_, err := load(cfg, slog.Default())
	return err
}

// Run serves until ctx ends, and then finishes what is in flight. It calls ready
// once every listener is up.
func Run(ctx context.Context, cfg *config.Config, log *slog.Logger, ready func()) error {
	n := &node{cfg: cfg, log: log, takesMail: true}
	return n.run(ctx, ready)
}

// RunMedia is [Run] for a node that has no SMTP listener. Such a node still queues and delivers
// the mail that it generates.
func RunMedia(ctx context.Context, cfg *config.Config, log *slog.Logger, ready func()) error {
	cfg.SMTP.Listen = nil
	n := &node{cfg: cfg, log: log}
	return n.run(ctx, ready)
}

// resources are what a server reads from the files that its configuration names.
type resources struct {
	certificates *certs.Source
	storeOptions storage.Options
}

// load reads the resources, and reports all that is wrong with the configuration's files.
//
// It checks the files of the MTA and of the mailbox watch too, although those read them again.
// They can only be made once the store is open, and a server that cannot start must not create a store.
func load(cfg *config.Config, log *slog.Logger) (resources, error) {
	mtaErr := mta.Check(cfg)
	loaded, err := loadResources(cfg, log)
	_, passwordErr := cfg.Secret("imap.master_password_file", cfg.IMAP.MasterPasswordFile)
	return loaded, errors.Join(mtaErr, err, passwordErr)
}

func loadResources(cfg *config.Config, log *slog.Logger) (resources, error) {
	certificates, err := certs.Load(cfg, log)
	if err != nil {
		return resources{}, err
	}
	storeOptions, err := stores.Options(cfg)
	if err != nil {
		return resources{}, err
	}
	return resources{certificates: certificates, storeOptions: storeOptions}, nil
}

// run opens the store, and serves from it until ctx ends.
func (n *node) run(ctx context.Context, ready func()) (err error) {
	loaded, err := load(n.cfg, n.log)
	if err != nil {
		return err
	}
	for _, warning := range n.cfg.Warnings() {
		n.log.Warn(warning.Error())
	}
	n.certificates = loaded.certificates
	if err := n.certificates.SetUpACME(); err != nil {
		return err
	}

	opts := loaded.storeOptions
	opts.Create = true
	opts.Serves = true
	opts.Wait = storeLockWait
	opts.Log = n.log
	n.store, err = storage.Open(opts)
	if err != nil {
		return err
	}
	defer func() {
		err = errors.Join(err, n.store.Close())
	}()

	if err := n.build(); err != nil {
		return err
	}
	return n.serve(ctx, ready)
}

// serve opens the ports and runs the background jobs, until ctx ends or a service fails.
func (n *node) serve(ctx context.Context, ready func()) error {
	// Nothing is served until every port is open, so an answer from /healthz speaks for them all.
	services := n.services()
	listeners, err := listen(services)
	if err != nil {
		return err
	}
	defer closeAll(listeners)

	// Commands are answered for as long as we have the store, even while the services stop.
	socket, err := admin.Listen(n.cfg.DataDir)
	if err != nil {
		return fmt.Errorf("cannot open the socket for commands: %w", err)
	}
	stopCommands := admin.Serve(socket, &admin.System{Config: n.cfg, Store: n.store, MTA: n.mta}, n.log)
	defer stopCommands()

	group, ctx := errgroup.WithContext(ctx)
	for _, job := range n.jobs {
		group.Go(func() error {
			job(ctx)
			return nil
		})
	}
	group.Go(func() error { return n.certificates.Run(ctx) })
	for i, s := range services {
		n.log.Info("listening", "service", s.name, "address", listeners[i].Addr())
		group.Go(func() error { return s.serve(ctx, listeners[i]) })
	}

	ready()
	<-ctx.Done()
	n.log.Info("stopping")
	return group.Wait()
}
