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

// quickstartCommand has the same fields as [quickstart.Options].
type quickstartCommand struct {
	Domains []string `arg:"" name:"domain" help:"Your mail domains. A configuration gains those that it lacks."`

	Dir string `default:"." placeholder:"DIR" help:"Where to write the configuration and the keys (default: here)."`

	//nolint:lll // A struct tag cannot be wrapped.
	DataDir string `placeholder:"DIR" help:"Where media and the queue go (default: /var/lib/cmmail for /etc/cmmail, else data beside the configuration)."`

	Hostname     string `placeholder:"NAME" help:"This machine's name (default: mail. and the first domain)."`
	PublicURL    string `placeholder:"URL" help:"The start of every link (default: https://media. and the first domain)."`
	Standalone   bool   `xor:"mode" help:"Run without Postfix, delivering to Dovecot by LMTP."`
	OutgoingOnly bool   `xor:"mode" help:"Leave incoming mail to Postfix alone."`
	MX           bool   `xor:"mode" help:"Take port 25 from Postfix, and pass incoming mail on to it."`

	Postfix   string `placeholder:"DIR" help:"The folder of your main.cf and master.cf, if it is not the usual one."`
	SizeLimit string `placeholder:"SIZE" help:"The largest mail that can leave (default: Postfix's message_size_limit)."`
	FirstPort uint16 `placeholder:"PORT" help:"The first of 8 ports on loopback (default: 10024, if Postfix uses none)."`
}

func (*quickstartCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary: "Write a configuration and keys for your domains, and say what to add to Postfix and the DNS.",
		Examples: []string{
			"example.org --dir /etc/cmmail",
			"example.org example.net --dir /etc/cmmail",
			"example.org --dir /etc/cmmail --standalone",
		},
	}
}

func (c *quickstartCommand) Run(ctx context.Context) error {
	return quickstart.Run(ctx, quickstart.Options(*c), os.Stdout)
}

type configCommands struct {
	Check configCheckCommand `cmd:""`
}

func (*configCommands) Doc() cli.Doc {
	return cli.Doc{Summary: "Work on the configuration."}
}

type configCheckCommand struct {
	cli.ConfigFlag
}

func (*configCheckCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Check the configuration and the files it names, and change nothing.",
		Examples: []string{"--config cmmail.toml"},
	}
}

func (c *configCheckCommand) Run() error {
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

func (*doctorCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Test the running set-up, and say how to mend each fault.",
		Examples: []string{"--postfix /etc/postfix-out"},
	}
}

func (c *doctorCommand) Run(ctx context.Context) error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return doctor.Run(ctx, cfg, c.Postfix, os.Stdout)
}
