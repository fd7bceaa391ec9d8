package main

import (
	"context"
	"fmt"
	"os"

	"cmmail/internal/app/cli"
	"cmmail/internal/app/doctor"
	"cmmail/internal/app/quickstart"
	"cmmail/internal/app/server"
)

type quickstartCommand struct {
	Domain       string `arg:"" help:"Your mail domain."`
	Dir          string `default:"." placeholder:"DIR" help:"Where to write the configuration and the keys (default: here)."`
	DataDir      string `placeholder:"DIR" help:"Where media and the queue go (default: /var/lib/cmmail for /etc/cmmail, else data beside the configuration)."`
	Hostname     string `placeholder:"NAME" help:"This machine's name (default: mail.DOMAIN)."`
	PublicURL    string `placeholder:"URL" help:"The start of every link (default: https://media.DOMAIN)."`
	Standalone   bool   `xor:"mode" help:"Run without Postfix, delivering to Dovecot by LMTP."`
	OutgoingOnly bool   `xor:"mode" help:"Leave incoming mail, and port 25, to Postfix."`
}

func (c *quickstartCommand) Run() error {
	return quickstart.Run(quickstart.Options(*c), os.Stdout)
}

type configCommands struct {
	Check configCheck `cmd:"" help:"Check the configuration and the files it names, and change nothing." example:"--config cmmail.toml"`
}

type configCheck struct {
	cli.ConfigFlag
}

func (c *configCheck) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	if err := server.Check(cfg); err != nil {
		return err
	}
	for _, warning := range cfg.Warnings() {
		fmt.Println("warning:", warning)
	}
	fmt.Println(c.Config, "is good.")
	return nil
}

type doctorCommand struct {
	cli.ConfigFlag
	Postfix string `placeholder:"DIR" help:"Postfix's configuration folder, if it is not the usual one."`
}

func (c *doctorCommand) Run(ctx context.Context) error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return doctor.Run(ctx, cfg, c.Postfix, os.Stdout)
}
