package main

import (
	"fmt"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
)

type sendingArgument struct {
	flags
	ID string `arg:"" help:"A sending's id, from cmstore list."`
}

type showCommand struct{ sendingArgument }

func (c *showCommand) Run() error {
	return one(c.flags, admin.Show, admin.Change{ID: c.ID}, printSending)
}

type extendCommand struct {
	sendingArgument
	By string `arg:"" name:"time" help:"How much longer, like 30d, or until when, like 2027-06-30."`
}

func (c *extendCommand) Run() (err error) {
	change := admin.Change{ID: c.ID}
	if change.By, err = units.ParseDuration(c.By); err != nil {
		if change.Until, err = units.ParseDate(c.By); err != nil {
			return fmt.Errorf("%q is neither a duration nor a date: write it like 30d or 2027-06-30", c.By)
		}
	}
	return one(c.flags, admin.Extend, change, func(s admin.Sending) {
		fmt.Printf("%s (%s) expires: %s (UTC; store.max_lifetime is the limit)\n", s.ID, s.Name, minute(s.Expires))
	})
}

type revokeCommand struct {
	sendingArgument
	Recipient string `arg:"" help:"Whose link to withdraw."`
}

func (c *revokeCommand) Run() error {
	return one(c.flags, admin.Revoke, admin.Change{ID: c.ID, Recipient: c.Recipient}, func(s admin.Sending) {
		fmt.Printf("Withdrew the link of %s to %s (%s)\n", c.Recipient, s.ID, s.Name)
	})
}

type deleteCommand struct{ sendingArgument }

func (c *deleteCommand) Run() error {
	return one(c.flags, admin.Delete, admin.Change{ID: c.ID}, func(s admin.Sending) { fmt.Printf("Deleted %s (%s)\n", s.ID, s.Name) })
}

type reconvertCommand struct{ sendingArgument }

func (c *reconvertCommand) Run() error {
	return one(c.flags, admin.Reconvert, admin.Change{ID: c.ID}, func(s admin.Sending) { fmt.Printf("The server will convert %s (%s) anew\n", s.ID, s.Name) })
}

type linkCommand struct {
	sendingArgument
	Recipient string `arg:"" optional:"" help:"Whom it is for. Without one it is the owner's, and is not counted."`
}

func (c *linkCommand) Run() error {
	if c.Recipient != "" && !address.IsPlain(c.Recipient) {
		return fmt.Errorf("%q is not a plain mail address, like bob@example.org", c.Recipient)
	}
	return do(c.flags, admin.NewLink, admin.Change{ID: c.ID, Recipient: c.Recipient}, func(url string) error {
		if c.JSON {
			return cli.PrintJSON(map[string]string{"url": url, "recipient": c.Recipient})
		}
		_, err := fmt.Println(url)
		return err
	})
}

type exportCommand struct {
	sendingArgument
	File string `arg:"" help:"A file that does not exist yet, or - for standard output."`
}

func (c *exportCommand) Run() error {
	return save(c.flags, admin.Export, c.ID, c.File, "")
}
