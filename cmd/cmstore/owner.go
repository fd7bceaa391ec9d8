package main

import (
	"fmt"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
)

type ownerArgument struct {
	flags
	Owner string `arg:"" help:"A local user's address."`
}

// print shows one value: alone, or in JSON under a key.
func (a ownerArgument) print(key string) func(string) error {
	return func(value string) error {
		if a.JSON {
			return cli.PrintJSON(map[string]string{key: value})
		}
		_, err := fmt.Println(value)
		return err
	}
}

type tokenCommand struct{ ownerArgument }

func (c *tokenCommand) Run() error {
	return do(c.flags, admin.NewToken, c.Owner, c.print("token"))
}

type boardCommand struct {
	ownerArgument
	Title string `arg:"" help:"What the discussion is about."`
}

func (c *boardCommand) Run() error {
	return do(c.flags, admin.NewBoard, [2]string{c.Owner, c.Title}, c.print("url"))
}
