package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/text/units"
)

type listCommand struct{ storeFlags }

func (*listCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "List every sending, oldest first.", Examples: []string{"--json"}}
}

func (c *listCommand) Run() error {
	return runAndList(c.storeFlags, admin.List, struct{}{}, cli.Table[admin.Sending]{
		Head:  "ID\tOWNER\tSIZE\tSTATE\tEXPIRES (UTC)\tLINKS\tOPENED\tPLAYED\tDOWNLOADED\tNAME",
		Row:   sendingRow,
		Empty: "The store is empty.",
	})
}

const (
	notRecorded = "not recorded"
	// notApplicable fills a cell that can have no value, such as what was played of a download.
	notApplicable = "-"
)

func sendingRow(s admin.Sending) string {
	return fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%d\t%s\t%s",
		s.ID, s.Owner, units.Size(s.Size), s.State, formatExpiry(s), len(s.Links), useCells(s), s.Name)
}

// useCells counts the links that were opened, played and downloaded, and not how often each was.
func useCells(s admin.Sending) string {
	if s.NoStatistics {
		return strings.Join([]string{notRecorded, notRecorded, notRecorded}, "\t")
	}

	var opened, played, downloaded int
	for _, link := range s.Links {
		if link.Opened > 0 {
			opened++
		}
		if link.Fraction > 0 {
			played++
		}
		if link.Downloads > 0 {
			downloaded++
		}
	}
	if s.Download {
		return fmt.Sprintf("%d\t%s\t%d", opened, notApplicable, downloaded)
	}
	return fmt.Sprintf("%d\t%d\t%d", opened, played, downloaded)
}

type showCommand struct{ sendingArgument }

func (*showCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Show one sending, and what each link was used for.",
		Examples: []string{"0000002a"},
	}
}

func (c *showCommand) Run() error {
	return runAndShow(c.storeFlags, admin.Show, admin.Change{ID: c.ID}, printSending)
}

func printSending(s admin.Sending) {
	out := cli.Columns(os.Stdout)
	defer out.Flush()
	fmt.Fprintf(out, "Sending\t%s (%s)\n", s.ID, s.State)
	fmt.Fprintf(out, "File\t%s, %s, %s\n", s.Name, s.Type, units.Size(s.Size))
	fmt.Fprintf(out, "SHA-256\t%s\n", s.SHA256)
	fmt.Fprintf(out, "Owner\t%s (%s)\n", s.Owner, direction(s.Received))
	fmt.Fprintf(out, "From\t%s%s\n", s.From, remarkIf(s.FromUnverified, "not verified"))
	fmt.Fprintf(out, "Subject\t%s\n", s.Subject)
	fmt.Fprintf(out, "Created\t%s\n", formatTime(s.Created))
	fmt.Fprintf(out, "Expires\t%s%s\n\n", formatExpiry(s), remarkIf(s.FixedExpiry, "the owner cannot extend it"))

	fmt.Fprintln(out, linksHead(s))
	for _, link := range s.Links {
		fmt.Fprintln(out, linkRow(s, link))
	}
}

// remarkIf returns a remark in brackets, to follow a value, or "".
func remarkIf(applies bool, remark string) string {
	if !applies {
		return ""
	}
	return " (" + remark + ")"
}

func linksHead(s admin.Sending) string {
	const common = "RECIPIENT\tOPENED\tDOWNLOADS\tFIRST (UTC)\tLAST (UTC)"
	switch {
	case s.NoStatistics:
		return "RECIPIENT\tUSE"
	case s.Download:
		return common
	}
	return common + "\tPLAYED"
}

func linkRow(s admin.Sending, link admin.Link) string {
	recipient := link.Recipient +
		remarkIf(link.WrittenAs != "", "written as "+link.WrittenAs) +
		remarkIf(link.Revoked, "revoked")
	if s.NoStatistics {
		return recipient + "\t" + notRecorded
	}
	row := fmt.Sprintf("%s\t%d\t%d\t%s\t%s",
		recipient, link.Opened, link.Downloads, formatTime(link.First), formatTime(link.Last))
	if s.Download {
		return row
	}

	played := []string{fmt.Sprintf("%.0f%%", 100*link.Fraction)}
	for _, r := range link.Ranges {
		played = append(played, formatPosition(r[0])+"-"+formatPosition(r[1]))
	}
	return row + "\t" + strings.Join(played, " ")
}

type statsCommand struct {
	storeFlags
	ResetObserved bool `help:"Then delete the totals of observed mail, so that they start anew."`
}

func (*statsCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Show the totals of the store, and of observed mail."}
}

func (c *statsCommand) Run() error {
	err := runAndShow(c.storeFlags, admin.Stats, struct{}{}, printTotals)
	if err != nil || !c.ResetObserved {
		return err
	}
	return run(c.storeFlags, admin.ResetObserved, struct{}{}, nil)
}

func printTotals(t admin.Totals) {
	fmt.Printf("Media     %d, taking %s; a copy for each link would take %s\n",
		t.Media, units.Size(t.StoredBytes), units.Size(t.LinkedBytes))
	fmt.Printf("Sendings  %d live, %d held, %d expendable\n",
		t.Sendings[policy.Live], t.Sendings[policy.Held], t.Sendings[policy.Expendable])
	fmt.Printf("Links     %d: %d opened, %d played, %d downloaded%s\n", t.Links, t.Opened, t.Played, t.Downloaded,
		remarkIf(t.Unrecorded > 0, fmt.Sprintf("the use of %d is not recorded", t.Unrecorded)))
	fmt.Printf("Disk      %s free\n", units.Size(t.FreeBytes))
	printObserved(t.Observed)
}

type usageCommand struct{ storeFlags }

func (*usageCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Show each owner's use of their quota."}
}

func (c *usageCommand) Run() error {
	return runAndList(c.storeFlags, admin.Usage, struct{}{}, cli.Table[admin.AccountUsage]{
		Head:  "OWNER\tMEDIA\tUSED\tQUOTA\tSHARE",
		Row:   usageRow,
		Empty: "The store is empty.",
	})
}

func usageRow(u admin.AccountUsage) string {
	media := direction(u.Received)
	if u.Replies {
		media = "replies"
	}
	percent := 100 * float64(u.Used) / float64(u.Quota)
	return fmt.Sprintf("%s\t%s\t%s\t%s\t%.0f%%", u.Owner, media, units.Size(u.Used), units.Size(u.Quota), percent)
}

func direction(received bool) string {
	if received {
		return "received"
	}
	return "sent"
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.UTC().Format("2006-01-02 15:04")
}

func formatExpiry(s admin.Sending) string {
	if s.Expires == nil {
		return "never"
	}
	return formatTime(*s.Expires)
}

func formatPosition(seconds float64) string {
	return units.Clock(time.Duration(seconds * float64(time.Second)))
}
