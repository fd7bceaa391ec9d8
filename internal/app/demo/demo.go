// Package demo runs a throw-away system on loopback, with an inbox to look at. [Run] is "cmmta demo".
package demo

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/app/config"
	"cmmail/internal/app/server"
	"cmmail/internal/text/shell"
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

const greetingText = `
The demo is running. Nothing leaves this machine, and all is deleted when you stop it.

  Inbox        http://%s/
  Bob's link   %s
  SMTP         %s   (any sender and recipient, no TLS, no password)
  The store    %s list --config %s

Press Ctrl-C to stop.
`

// A demo is a server whose relay is an inbox in the same process.
type demo struct {
	configPath string
	inbox      *inbox

	// The server opens these two ports itself.
	linksAddr string
	smtpAddr  string

	inboxSMTP net.Listener
	inboxHTTP net.Listener
}

// Run sends a file, or the sample if file is "", and serves until ctx ends.
func Run(ctx context.Context, file string, out io.Writer) error {
	attachment, err := openAttachment(file)
	if err != nil {
		return err
	}
	defer attachment.file.Close()
	dir, err := os.MkdirTemp("", "cmmail-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	d := &demo{configPath: filepath.Join(dir, "cmmail.toml"), inbox: newInbox()}
	closePorts, err := d.choosePorts()
	if err != nil {
		return err
	}
	defer closePorts()
	cfg, err := d.writeConfig()
	if err != nil {
		return err
	}

	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	ready := make(chan struct{})
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return server.Run(ctx, cfg, log, func() { close(ready) }) })
	group.Go(func() error { return d.inbox.serveSMTP(ctx, d.inboxSMTP, log) })
	group.Go(func() error { return d.inbox.serveHTTP(ctx, d.inboxHTTP) })
	group.Go(func() error {
		select {
		case <-ready:
			return d.sendAndGreet(ctx, attachment, out)
		case <-ctx.Done():
			return nil
		}
	})
	return group.Wait()
}

// choosePorts opens the inbox's ports, and finds free ones for the server. It holds all four at once,
// so that they differ.
func (d *demo) choosePorts() (closePorts func(), err error) {
	links, err := listenPreferring(8080)
	if err != nil {
		return nil, err
	}
	defer links.Close()
	d.linksAddr = links.Addr().String()

	smtp, err := listenPreferring(2525)
	if err != nil {
		return nil, err
	}
	defer smtp.Close()
	d.smtpAddr = smtp.Addr().String()

	d.inboxSMTP, err = net.Listen("tcp", anyPort)
	if err != nil {
		return nil, err
	}
	d.inboxHTTP, err = listenPreferring(8025)
	if err != nil {
		_ = d.inboxSMTP.Close()
		return nil, err
	}
	return func() {
		_ = d.inboxSMTP.Close()
		_ = d.inboxHTTP.Close()
	}, nil
}

const anyPort = "127.0.0.1:0"

// listenPreferring listens on a memorable port if it is free, and otherwise on any.
func listenPreferring(port int) (net.Listener, error) {
	l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return net.Listen("tcp", anyPort)
	}
	return l, nil
}

// writeConfig puts the configuration in a file, so that cmstore can use it too.
func (d *demo) writeConfig() (*config.Config, error) {
	text := fmt.Appendf(nil, configText, d.linksAddr, d.smtpAddr, d.inboxSMTP.Addr())
	if err := os.WriteFile(d.configPath, text, 0o600); err != nil {
		return nil, err
	}
	cfg, err := config.Load(d.configPath)
	if err != nil {
		return nil, err
	}
	cfg.AllLocal = true
	return cfg, nil
}

// sendAndGreet mails the attachment, and prints the greeting once the mail is in the inbox.
func (d *demo) sendAndGreet(ctx context.Context, a *attachment, out io.Writer) error {
	if err := a.send(ctx, d.smtpAddr); err != nil {
		return fmt.Errorf("sending %s: %w", a.name, err)
	}
	select {
	case link := <-d.inbox.firstLink:
		fmt.Fprint(out, d.greeting(link))
	case <-ctx.Done():
	}
	return nil
}

func (d *demo) greeting(link string) string {
	cmstore := filepath.Join(filepath.Dir(os.Args[0]), "cmstore")
	return fmt.Sprintf(greetingText,
		d.inboxHTTP.Addr(), link, d.smtpAddr, shell.Quote(cmstore), shell.Quote(d.configPath))
}
