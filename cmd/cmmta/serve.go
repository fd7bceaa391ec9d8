package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"cmmail/internal/app/cli"
	"cmmail/internal/app/demo"
	"cmmail/internal/app/server"
)

type serveCommand struct {
	cli.ConfigFlag
}

func (*serveCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Run the mail server and the media server, until SIGTERM. SIGHUP reloads the rules.",
		Examples: []string{"--config cmmail.toml"},
	}
}

func (c *serveCommand) Run(ctx context.Context) error {
	return c.Serve(ctx, server.Run)
}

type demoCommand struct {
	File string `arg:"" optional:"" type:"existingfile" help:"An audio or video file to send in place of the sample."`
}

func (*demoCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Run a throw-away system on this machine, with a video mail to click.",
		Examples: []string{"", "holiday.mov"},
	}
}

func (c *demoCommand) Run(ctx context.Context) error {
	// Closing the terminal sends SIGHUP, and the demo must clean up then too. Under nohup it keeps running.
	if !signal.Ignored(syscall.SIGHUP) {
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	return demo.Run(ctx, c.File, os.Stdout)
}
