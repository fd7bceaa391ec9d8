package main

import (
	"fmt"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
)

type sendingArgument struct {
	storeFlags
	ID string `arg:"" help:"A sending's id, from cmstore list."`
}

type extendCommand struct {
	sendingArgument
	Time string `arg:"" help:"How much longer, like 30d, or until when, like 2027-06-30."`
}

func (*extendCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Make a sending's links last longer.",
		Examples: []string{"0000002a 30d", "0000002a 2027-06-30"},
	}
}

func (c *extendCommand) Run() error {
	change, err := c.parseChange()
	if err != nil {
		return err
	}
	return runAndShow(c.storeFlags, admin.Extend, change, func(s admin.Sending) {
		remark := "UTC; store.max_lifetime is the limit"
		if s.FixedExpiry {
			remark = "UTC"
		}
		fmt.Printf("%s (%s) expires: %s (%s)\n", s.ID, s.Name, formatExpiry(s), remark)
	})
}

func (c *extendCommand) parseChange() (admin.Change, error) {
	if by, err := units.ParseDuration(c.Time); err == nil {
		return admin.Change{ID: c.ID, By: by}, nil
	}
	if until, err := units.ParseDate(c.Time); err == nil {
		return admin.Change{ID: c.ID, Until: until}, nil
	}
	return admin.Change{}, fmt.Errorf("%q is neither a duration nor a date: write it like 30d or 2027-06-30", c.Time)
}

type revokeCommand struct {
	sendingArgument
	Recipient string `arg:"" help:"Whose link to withdraw. An alias stands for all its members."`
}

func (*revokeCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Withdraw one recipient's link.",
		Examples: []string{"0000002a bob@example.net"},
	}
}

func (c *revokeCommand) Run() error {
	change := admin.Change{ID: c.ID, Recipient: c.Recipient}
	return runAndShow(c.storeFlags, admin.Revoke, change, func(s admin.Sending) {
		fmt.Printf("Withdrew the link of %s to %s (%s)\n", c.Recipient, s.ID, s.Name)
	})
}

type deleteCommand struct{ sendingArgument }

func (*deleteCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Withdraw a sending, with all its links.", Examples: []string{"0000002a"}}
}

func (c *deleteCommand) Run() error {
	return runAndShow(c.storeFlags, admin.Delete, admin.Change{ID: c.ID}, func(s admin.Sending) {
		fmt.Printf("Deleted %s (%s)\n", s.ID, s.Name)
	})
}

type reconvertCommand struct{ sendingArgument }

func (*reconvertCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Make a sending's renditions anew.", Examples: []string{"0000002a"}}
}

func (c *reconvertCommand) Run() error {
	return runAndShow(c.storeFlags, admin.Reconvert, admin.Change{ID: c.ID}, func(s admin.Sending) {
		fmt.Printf("The server will convert %s (%s) anew\n", s.ID, s.Name)
	})
}

type linkCommand struct {
	sendingArgument
	Recipient string `arg:"" optional:"" help:"Whom it is for. Without one it is the owner's, and is not counted."`
}

func (*linkCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Make a new link to a sending.",
		Examples: []string{"0000002a carol@example.net"},
	}
}

func (c *linkCommand) Run() error {
	if c.Recipient != "" && !address.IsPlain(c.Recipient) {
		return fmt.Errorf("%q is not a plain mail address, like bob@example.org", c.Recipient)
	}
	change := admin.Change{ID: c.ID, Recipient: c.Recipient}
	return run(c.storeFlags, admin.NewLink, change, func(url string) error {
		return c.printLine(url, map[string]any{"url": url, "recipient": c.Recipient})
	})
}

type exportCommand struct {
	sendingArgument
	File string `arg:"" help:"A file that does not exist yet, or - for standard output."`
}

func (*exportCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Write a sending's original to a file.",
		Examples: []string{"0000002a talk.mp4"},
	}
}

func (c *exportCommand) Run() error {
	return runAndSave(c.storeFlags, admin.Export, c.ID, c.File, "")
}
