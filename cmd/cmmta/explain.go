package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"cmmail/internal/app/cli"
	"cmmail/internal/app/explain"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/preview"
)

type explainCommand struct {
	cli.ConfigFlag
	File     string   `arg:"" optional:"" help:"A saved mail, or - for standard input."`
	From     string   `required:"" placeholder:"ADDRESS" help:"The envelope's sender; <> for a bounce."`
	To       []string `required:"" placeholder:"ADDRESS" help:"A recipient. Repeat it for more."`
	Incoming bool     `help:"The mail comes in from outside, although its sender is local."`
}

func (*explainCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary: "Show what would happen to a mail, and by which rule.",
		Examples: []string{
			"--from alice@example.org --to bob@example.net",
			"--from alice@example.org --to bob@example.net --to archive@example.org saved.eml",
		},
	}
}

func (c *explainCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	mail, err := c.envelope()
	if err != nil {
		return err
	}
	switch c.File {
	case "":
	case "-":
		mail.Content = os.Stdin
	default:
		file, err := os.Open(c.File)
		if err != nil {
			return err
		}
		defer file.Close()
		mail.Content = file
	}

	text, err := explain.Mail(cfg, mail)
	if err != nil {
		return fmt.Errorf("%s: %w", cmp.Or(c.File, "the mail"), err)
	}
	fmt.Print(cli.Printable(text))
	return nil
}

func (c *explainCommand) envelope() (preview.Mail, error) {
	mail := preview.Mail{From: bareAddress(c.From), Incoming: c.Incoming}
	if mail.From != "" && !isAddress(mail.From) {
		return mail, fmt.Errorf("--from: %q is not an address: write it like alice@example.org, or <> for none", c.From)
	}
	for _, written := range c.To {
		to := bareAddress(written)
		if !isAddress(to) {
			return mail, fmt.Errorf("--to: %q is not an address: write it like bob@example.org", written)
		}
		mail.To = append(mail.To, to)
	}
	if len(mail.To) == 0 {
		return mail, errors.New("--to: name a recipient, like bob@example.org")
	}
	return mail, nil
}

// bareAddress takes an address out of "Alice <alice@example.org>", as it may be copied from a mail or a log.
func bareAddress(written string) string {
	text := strings.TrimSpace(written)
	if open := strings.LastIndexByte(text, '<'); open >= 0 && strings.HasSuffix(text, ">") {
		return text[open+1 : len(text)-1]
	}
	return text
}

func isAddress(text string) bool {
	local, domain := address.Split(text)
	_, err := address.ParseDomain(domain)
	hasDomain := err == nil || strings.HasPrefix(domain, "[")
	hasUser := local != "" && (local[0] == '"' || !strings.ContainsAny(local, " @"))
	return hasUser && hasDomain
}
