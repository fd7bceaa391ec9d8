// Package demo runs a throw-away system on loopback, with an inbox to look at.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/app/server"
)

const configText = `hostname      = "mail.demo.test"
data_dir      = "data"
public_url    = "http://%[1]s"
local_domains = ["demo.test"]

[[smtp.listen]]
address = "%[2]s"
role    = "filter"
[delivery]
relay = "%[3]s"
[http]
listen = "%[1]s"
[media]
min_size = "1KiB"
[store]
min_free = "10MB"
`

const greeting = `
The demo is running. Nothing leaves this machine, and all is deleted when you stop it.

  Inbox        http://%s/
  Bob's link   %s
  SMTP         %s   (any sender and recipient, no TLS, no password)
  The store    %s list --config %s

Press Ctrl-C to stop.
`

// Run sends a file, or the sample if file is "", and serves until ctx ends.
func Run(ctx context.Context, file string, out io.Writer) error {
	attachment, err := openAttachment(file)
	if err != nil {
		return err
	}
	defer attachment.Close()
	dir, err := os.MkdirTemp("", "cmmail-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	// The server opens its own two ports; they are only reserved here.
	var listeners [4]net.Listener
	for i, port := range []int{8080, 2525, 0, 8025} {
		if listeners[i], err = listenNear(port); err != nil {
			return err
		}
		defer listeners[i].Close()
	}
	links, submit, relay, pages := listeners[0], listeners[1], listeners[2], listeners[3]
	path := filepath.Join(dir, "cmmail.toml")
	err = os.WriteFile(path, fmt.Appendf(nil, configText, links.Addr(), submit.Addr(), relay.Addr()), 0o600)
	if err := errors.Join(err, links.Close(), submit.Close()); err != nil {
		return err
	}
	cfg, err := config.Load(path)
	if err != nil {
		return err
	}
	cfg.AllLocal = true

	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	box := newInbox()
	ready := make(chan struct{})
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return server.Run(ctx, cfg, log, func() { close(ready) }) })
	group.Go(func() error {
		return (&esmtp.Server{
			Hostname: "inbox.demo.test", Handler: box, Log: log, Timeout: time.Minute,
			MaxSize: 50e6, MaxRecipients: 1000, MaxConnections: 100, MaxPerClient: 100,
		}).Serve(ctx, relay)
	})
	group.Go(func() error {
		s := &http.Server{Handler: box.pages(), ReadHeaderTimeout: time.Minute}
		defer context.AfterFunc(ctx, func() { _ = s.Close() })()
		return ignore(s.Serve(pages), http.ErrServerClosed)
	})
	group.Go(func() error {
		select {
		case <-ready:
		case <-ctx.Done():
			return nil
		}
		if err := attachment.send(ctx, submit.Addr().String()); err != nil {
			return fmt.Errorf("sending %s: %w", attachment.name, err)
		}
		select {
		case link := <-box.links:
			fmt.Fprintf(out, greeting, pages.Addr(), link, submit.Addr(), filepath.Join(filepath.Dir(os.Args[0]), "cmstore"), path)
		case <-ctx.Done():
		}
		return nil
	})
	return group.Wait()
}

// listenNear takes a memorable port if it is free, and else any.
func listenNear(port int) (net.Listener, error) {
	if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
		return l, nil
	}
	return net.Listen("tcp", "127.0.0.1:0")
}

func ignore(err, expected error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}
