package main

import (
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/text/units"
)

type listCommand struct{ flags }

func (c *listCommand) Run() error {
	return list(c.flags, admin.List, struct{}{}, cli.Table[admin.Sending]{
		Head: "ID\tOWNER\tSIZE\tSTATE\tEXPIRES (UTC)\tLINKS\tOPENED\tPLAYED\tDOWNLOADED\tNAME", Empty: "The store is empty.", Row: sendingRow,
	})
}

func sendingRow(s admin.Sending) string {
	var opened, played, downloaded int
	for _, link := range s.Links {
		opened += min(link.Opened, 1)
		downloaded += min(link.Downloads, 1)
		if link.Fraction > 0 {
			played++
		}
	}
	return fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d\t%s",
		s.ID, s.Owner, units.Size(s.Size), s.State, minute(s.Expires), len(s.Links), opened, played, downloaded, s.Name)
}

func minute(t *time.Time) string {
	if t == nil || t.IsZero() {
		return "never"
	}
	return t.UTC().Format("2006-01-02 15:04")
}

func printSending(s admin.Sending) {
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer out.Flush()
	fmt.Fprintf(out, "Sending\t%s (%s)\nFile\t%s, %s, %s\nSHA-256\t%s\nOwner\t%s (%s)\nFrom\t%s\nSubject\t%s\nCreated\t%s\nExpires\t%s\n\n",
		s.ID, s.State, s.Name, s.Type, units.Size(s.Size), s.SHA256, s.Owner, direction(s.Received, false), s.From, s.Subject, minute(&s.Created), minute(s.Expires))
	fmt.Fprintln(out, "RECIPIENT\tOPENED\tDOWNLOADS\tFIRST (UTC)\tLAST (UTC)\tPLAYED")
	for _, link := range s.Links {
		if link.Revoked {
			link.Recipient += " (revoked)"
		}
		played := []string{fmt.Sprintf("%.0f%%", 100*link.Fraction)}
		for _, r := range link.Ranges {
			played = append(played, units.Clock(time.Duration(r[0]*1e9))+"-"+units.Clock(time.Duration(r[1]*1e9)))
		}
		fmt.Fprintf(out, "%s\t%d\t%d\t%s\t%s\t%s\n", link.Recipient, link.Opened, link.Downloads, minute(&link.First), minute(&link.Last), strings.Join(played, " "))
	}
}

func direction(received, replies bool) string {
	if replies {
		return "replies"
	}
	if received {
		return "received"
	}
	return "sent"
}

type statsCommand struct{ flags }

func (c *statsCommand) Run() error {
	return one(c.flags, admin.Stats, struct{}{}, func(t admin.Totals) {
		fmt.Printf("Media     %d, taking %s; a copy for each link would take %s\n", t.Media, units.Size(t.StoredBytes), units.Size(t.LinkedBytes))
		fmt.Printf("Sendings  %d live, %d held, %d expendable\n", t.Sendings[policy.Live], t.Sendings[policy.Held], t.Sendings[policy.Expendable])
		fmt.Printf("Links     %d: %d opened, %d played, %d downloaded\n", t.Links, t.Opened, t.Played, t.Downloaded)
		fmt.Printf("Disk      %s free\n", units.Size(t.FreeBytes))
	})
}

type usageCommand struct{ flags }

func (c *usageCommand) Run() error {
	return list(c.flags, admin.Usage, struct{}{}, cli.Table[admin.AccountUsage]{
		Head: "OWNER\tMEDIA\tUSED\tQUOTA\tSHARE", Empty: "The store is empty.",
		Row: func(u admin.AccountUsage) string {
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%.0f%%", u.Owner, direction(u.Received, u.Replies), units.Size(u.Used), units.Size(u.Quota), 100*float64(u.Used)/float64(u.Quota))
		},
	})
}
