// Command cmmta is the mail server: it takes audio and video out of mail, stores
// it, and sends links in its place.
package main

import (
	"context"
	"os"

	"cmmail/internal/cli"
	"cmmail/internal/demo"
	"cmmail/internal/server"
)

type commands struct {
	Serve      serveCommand      `cmd:"" help:"Run the mail server and the media server, until SIGTERM."`
	Quickstart quickstartCommand `cmd:"" help:"Write a configuration and keys for a domain, and say what to add to Postfix and the DNS."`
	Config     configCommands    `cmd:"" help:"Work on the configuration."`
	Doctor     doctorCommand     `cmd:"" help:"Test the running set-up, and say how to mend each fault."`
	Send       sendCommand       `cmd:"" help:"Mail an audio or video file, as links."`
	Queue      queueCommands     `cmd:"" help:"Look after mail that is waiting."`
	User       userCommands      `cmd:"" help:"Manage who may submit mail."`
	Demo       demoCommand       `cmd:"" help:"Run a throw-away system on this machine, with a video mail to click."`
}

func main() {
	cli.Main("cmmta", "A mail server that sends links that play in place of audio and video.", &commands{})
}

type serveCommand struct {
	cli.ConfigFlag
}

func (c *serveCommand) Run(ctx context.Context) error {
	return c.Serve(ctx, server.Run)
}

type demoCommand struct {
	File string `arg:"" optional:"" type:"existingfile" help:"An audio or video file to send in place of the sample."`
}

func (c *demoCommand) Run(ctx context.Context) error {
	return demo.Run(ctx, c.File, os.Stdout)
}
