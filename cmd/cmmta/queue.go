package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/text/units"
	"cmmail/mta"
)

type queueCommands struct {
	List   queueList   `cmd:"" help:"List the waiting mail, oldest first." example:"--json"`
	Show   queueShow   `cmd:"" help:"Show a message's recipients and header." example:"1A2978921BA7ETAJA"`
	Retry  queueRetry  `cmd:"" help:"Try a message now, or all of them." example:"|1A2978921BA7ETAJA"`
	Delete queueDelete `cmd:"" help:"Delete messages, without telling their senders." example:"1A2978921BA7ETAJA"`
}

type queueList struct {
	cli.ConfigFlag
	cli.JSONFlag
}

func (c *queueList) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return cli.Table[mta.Queued]{
		Head: "ID\tAGE\tSIZE\tFROM\tWAITING FOR\tLAST ERROR", Empty: "The queue is empty.", Row: queueRow,
	}.Print(c.JSONFlag, func(each func(mta.Queued) error) error { return admin.QueueList.Do(cfg, "", each) })
}

func queueRow(q mta.Queued) string {
	if q.Arrived.IsZero() {
		return q.ID + "\t\t\t\t\tcannot be read: " + q.Damage
	}
	var waiting []mta.QueuedRecipient
	for _, rcpt := range q.Recipients {
		if rcpt.Status == "waiting" {
			waiting = append(waiting, rcpt)
		}
	}
	var first mta.QueuedRecipient
	if len(waiting) > 0 {
		first = waiting[0]
	}
	if len(waiting) > 1 {
		first.Address += fmt.Sprintf(" and %d more", len(waiting)-1)
	}
	return fmt.Sprintf("%s\t%v\t%s\t<%s>\t%s\t%s", q.ID, time.Since(q.Arrived).Round(time.Second), units.Size(q.Size), q.From, first.Address, first.Reason)
}

type queueShow struct {
	cli.ConfigFlag
	cli.JSONFlag
	ID string `arg:"" help:"A queue id."`
}

func (c *queueShow) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return admin.QueueShow.Do(cfg, c.ID, func(q mta.Queued) error {
		if c.JSON {
			return cli.PrintJSON(q)
		}
		if q.Damage != "" {
			return errors.New(q.Damage)
		}
		fmt.Printf("%s from <%s>, %s, arrived %s\n", q.ID, q.From, units.Size(q.Size), units.Date(q.Arrived))
		if len(q.Media) > 0 {
			fmt.Printf("Media: %s\n", strings.Join(q.Media, ", "))
		}
		for _, rcpt := range q.Recipients {
			fmt.Printf("\n%s: %s\n", rcpt.Address, rcpt.Status)
			if rcpt.Reason != "" {
				fmt.Printf("  try %d: %s\n", rcpt.Tries, rcpt.Reason)
			}
			if rcpt.Status == "waiting" && !rcpt.Next.IsZero() {
				fmt.Printf("  next try: %s\n", units.Date(rcpt.Next))
			}
		}
		fmt.Printf("\n%s", cli.Printable(q.Header))
		return nil
	})
}

type queueRetry struct {
	cli.ConfigFlag
	ID string `arg:"" optional:"" help:"A queue id. Without one, all waiting mail is tried."`
}

func (c *queueRetry) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return admin.QueueRetry.Do(cfg, c.ID, func(count int) error {
		fmt.Printf("Waiting messages that are now being tried: %d\n", count)
		return nil
	})
}

type queueDelete struct {
	cli.ConfigFlag
	IDs []string `arg:"" name:"id" help:"Queue ids."`
}

func (c *queueDelete) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	for _, id := range c.IDs {
		if err := admin.QueueDelete.Do(cfg, id, nil); err != nil {
			return err
		}
		fmt.Println("Deleted", id)
	}
	return nil
}
