// Command cmmta is the mail server: it takes audio and video out of mail, stores
// it, and sends links in its place.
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

type commands struct {
	Serve      serveCommand      `cmd:"" help:"Run the mail server and the media server, until SIGTERM." example:"--config cmmail.toml"`
	Quickstart quickstartCommand `cmd:"" help:"Write a configuration and keys for a domain, and say what to add to Postfix and the DNS." example:"example.org --dir /etc/cmmail|example.org --dir /etc/cmmail --standalone"`
	Config     configCommands    `cmd:"" help:"Work on the configuration."`
	Doctor     doctorCommand     `cmd:"" help:"Test the running set-up, and say how to mend each fault." example:"--postfix /etc/postfix-out"`
	Send       sendCommand       `cmd:"" help:"Mail an audio or video file, as links." example:"--to bob@example.net --expires 7d talk.mp4"`
	Queue      queueCommands     `cmd:"" help:"Look after mail that is waiting."`
	User       userCommands      `cmd:"" help:"Manage who may submit mail."`
	Demo       demoCommand       `cmd:"" help:"Run a throw-away system on this machine, with a video mail to click." example:"|holiday.mov"`
}

func main() {
	cli.Program{
		Name: "cmmta", Summary: "A mail server that sends links that play in place of audio and video.", SeeAlso: "cmstore",
		Examples: []string{"demo", "quickstart example.org --dir /etc/cmmail", "doctor", "queue list"},
	}.Main(&commands{})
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
	if !signal.Ignored(syscall.SIGHUP) { // closing the terminal must clean up too, except under nohup
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	return demo.Run(ctx, c.File, os.Stdout)
}
