package cli

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"

	"cmmail/internal/app/config"
)

// A Server serves until ctx ends. It calls ready once it is listening.
type Server func(ctx context.Context, cfg *config.Config, log *slog.Logger, ready func()) error

// Serve runs a server on the configuration, with its log on standard error. SIGHUP reloads the rules.
func (f ConfigFlag) Serve(ctx context.Context, server Server) error {
	// A signal that comes while the file is being read waits here, so the last edit is never missed.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)

	cfg, err := f.Load()
	if err != nil {
		return err
	}
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	reloader := config.NewReloader(cfg)
	reloading, stopReloading := context.WithCancel(ctx)
	defer stopReloading()
	go func() {
		for {
			select {
			case <-reloading.Done():
				return
			case <-hangups:
				reload(cfg, reloader, log)
			}
		}
	}()

	return server(ctx, cfg, log, func() {
		log.Info("ready")
		_, _ = daemon.SdNotify(true, daemon.SdNotifyReady) // If this fails, systemd reports a timeout.
	})
}

func reload(cfg *config.Config, reloader *config.Reloader, log *slog.Logger) {
	needRestart, err := reloader.Reload()
	if err != nil {
		for line := range strings.Lines(err.Error()) {
			log.Error("the reload failed, so the old rules stay", "error", strings.TrimSpace(line))
		}
		return
	}
	current := cfg.Current()
	for _, warning := range current.Warnings() {
		log.Warn(warning.Error())
	}
	if len(needRestart) > 0 {
		log.Warn("these settings have changed, and need a restart", "settings", strings.Join(needRestart, ", "))
	}
	log.Info("reloaded", "rules", len(current.Rules))
}
