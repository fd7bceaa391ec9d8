package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"

	"cmmail/internal/app/config"
)

// ConfigFlag is the --config flag.
type ConfigFlag struct {
	Config string `short:"c" default:"${config}" placeholder:"FILE" help:"The configuration file (default: ${default})."`
}

// JSONFlag is the --json flag.
type JSONFlag struct {
	JSON bool `name:"json" help:"Print JSON, for programs."`
}

// Load reads the file that the flag names.
func (f ConfigFlag) Load() (*config.Config, error) {
	cfg, err := config.Load(f.Config)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: name the file with --config, or write one with cmmta quickstart", err)
	}
	return cfg, err
}

// A Server serves until ctx ends. It calls ready once it is listening.
type Server func(ctx context.Context, cfg *config.Config, log *slog.Logger, ready func()) error

// Serve runs a server on the configuration, with its log on standard error.
func (f ConfigFlag) Serve(ctx context.Context, server Server) error {
	cfg, err := f.Load()
	if err != nil {
		return err
	}
	// Certificate renewal hooks send SIGHUP. We do not need it, since certificates reload by themselves.
	signal.Ignore(syscall.SIGHUP)

	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	return server(ctx, cfg, log, func() {
		log.Info("ready")
		_, _ = daemon.SdNotify(true, daemon.SdNotifyReady) // If this fails, systemd reports a timeout.
	})
}
