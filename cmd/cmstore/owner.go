package main

import (
	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
)

type ownerArgument struct {
	storeFlags
	Owner string `arg:"" help:"A local user's address."`
}

type tokenCommand struct{ ownerArgument }

func (*tokenCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Make an owner's token for the upload API. It replaces their earlier one.",
		Examples: []string{"alice@example.org"},
	}
}

func (c *tokenCommand) Run() error {
	return run(c.storeFlags, admin.NewToken, c.Owner, func(token string) error {
		return c.printLine(token, map[string]any{"token": token})
	})
}

type boardCommand struct {
	ownerArgument
	Title string `arg:"" help:"What the discussion is about."`
}

func (*boardCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Open a voice board for an owner, and print its URL.",
		Examples: []string{"alice@example.org 'Plans for May'"},
	}
}

func (c *boardCommand) Run() error {
	return run(c.storeFlags, admin.NewBoard, [2]string{c.Owner, c.Title}, func(url string) error {
		return c.printLine(url, map[string]any{"url": url})
	})
}
