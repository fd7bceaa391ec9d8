package main

import (
	"fmt"
	"strings"
	"time"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/mail/queue"
	"cmmail/internal/text/units"
	"cmmail/mta"
)

// statusWaiting is the status of a recipient whose mail is neither delivered nor bounced.
const statusWaiting = "waiting"

type queueCommands struct {
	List   queueListCommand   `cmd:""`
	Show   queueShowCommand   `cmd:""`
	Retry  queueRetryCommand  `cmd:""`
	Delete queueDeleteCommand `cmd:""`
}

func (*queueCommands) Doc() cli.Doc {
	return cli.Doc{Summary: "Look after mail that is waiting."}
}

type queueListCommand struct {
	cli.ConfigFlag
	cli.JSONFlag
}

func (*queueListCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "List the waiting mail, oldest first.", Examples: []string{"--json"}}
}

func (c *queueListCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	table := cli.Table[mta.Queued]{
		Head:  "ID\tAGE\tSIZE\tFROM\tWAITING FOR\tLAST ERROR",
		Row:   queueRow,
		Empty: "The queue is empty.",
	}
	return table.Print(c.JSONFlag, func(each func(mta.Queued) error) error {
		return admin.QueueList.Do(cfg, "", each)
	})
}

func queueRow(message mta.Queued) string {
	if message.Arrived.IsZero() {
		return message.ID + "\t\t\t\t\tcannot be read: " + message.Damage
	}
	age := time.Since(message.Arrived).Round(time.Second)
	waitingFor, lastError := summarizeWaiting(message.Recipients)
	if message.Damage != "" {
		lastError = "cannot be read: " + message.Damage
	}
	return fmt.Sprintf("%s\t%v\t%s\t<%s>\t%s\t%s",
		message.ID, age, units.Size(message.Size), message.From, waitingFor, lastError)
}

// summarizeWaiting names the first waiting recipient and counts the others. lastError is that of the first.
func summarizeWaiting(recipients []mta.QueuedRecipient) (waitingFor, lastError string) {
	var waiting []mta.QueuedRecipient
	for _, recipient := range recipients {
		if recipient.Status == statusWaiting {
			waiting = append(waiting, recipient)
		}
	}
	if len(waiting) == 0 {
		return "", ""
	}

	waitingFor = waiting[0].Address
	if len(waiting) > 1 {
		waitingFor += fmt.Sprintf(" and %d more", len(waiting)-1)
	}
	return waitingFor, waiting[0].Reason
}

type queueShowCommand struct {
	cli.ConfigFlag
	cli.JSONFlag
	ID string `arg:"" help:"A queue id."`
}

func (*queueShowCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Show a message's recipients and header.",
		Examples: []string{"1A2978921BA7ETAJA"},
	}
}

func (c *queueShowCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return admin.QueueShow.Do(cfg, c.ID, func(message mta.Queued) error {
		if c.JSON {
			return cli.PrintJSON(message)
		}
		if !message.Arrived.IsZero() {
			printQueued(message)
		}
		if message.Damage != "" {
			return fmt.Errorf("the message cannot be read: %s; %s", message.Damage, queue.Remedy(message.ID))
		}
		return nil
	})
}

func printQueued(message mta.Queued) {
	fmt.Printf("%s from <%s>, %s, arrived %s\n",
		message.ID, message.From, units.Size(message.Size), units.Date(message.Arrived))
	if len(message.Media) > 0 {
		fmt.Printf("Media: %s\n", strings.Join(message.Media, ", "))
	}

	for _, recipient := range message.Recipients {
		fmt.Printf("\n%s: %s\n", recipient.Address, recipient.Status)
		if recipient.Hidden {
			fmt.Println("  hidden from the sender by a rule")
		}
		if recipient.Reason != "" {
			fmt.Printf("  try %d: %s\n", recipient.Tries, recipient.Reason)
		}
		if recipient.Status == statusWaiting && !recipient.Next.IsZero() {
			fmt.Printf("  next try: %s\n", units.Date(recipient.Next))
		}
	}
	fmt.Printf("\n%s", cli.Printable(message.Header))
}

type queueRetryCommand struct {
	cli.ConfigFlag
	ID string `arg:"" optional:"" help:"A queue id. Without one, all waiting mail is tried."`
}

func (*queueRetryCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Try a message now, or all of them.",
		Examples: []string{"", "1A2978921BA7ETAJA"},
	}
}

func (c *queueRetryCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return admin.QueueRetry.Do(cfg, c.ID, func(count int) error {
		fmt.Printf("Waiting messages that are now being tried: %d\n", count)
		return nil
	})
}

type queueDeleteCommand struct {
	cli.ConfigFlag
	IDs []string `arg:"" name:"id" help:"Queue ids."`
}

func (*queueDeleteCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Delete messages, without telling their senders.",
		Examples: []string{"1A2978921BA7ETAJA"},
	}
}

func (c *queueDeleteCommand) Run() error {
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
