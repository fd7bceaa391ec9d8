package main

import (
	"fmt"
	"os"

	"cmmail/internal/app/cli"
	"cmmail/internal/mail/observed"
	"cmmail/internal/text/units"
)

// maxObservedSenders is how many senders are printed. The JSON has all.
const maxObservedSenders = 10

// printObserved prints nothing if report is nil.
func printObserved(report *observed.Report) {
	if report == nil {
		return
	}
	fmt.Printf("\nObserved  %d mails since %s UTC: %d would have had links, for %d files\n",
		report.Seen, formatTime(report.Since), report.Mails, report.Files)
	fmt.Printf("          %s would not have been sent, and %s would have been stored\n",
		units.Size(report.UnsentBytes), units.Size(report.StoredBytes))
	if report.Skipped > 0 {
		fmt.Printf("          %d could not be examined; the log says why\n", report.Skipped)
	}
	if len(report.Senders) == 0 {
		return
	}

	fmt.Println()
	out := cli.Columns(os.Stdout)
	fmt.Fprintln(out, "SENDER\tMAILS\tFILES\tNOT SENT\tSTORED")
	for _, sender := range report.Senders[:min(len(report.Senders), maxObservedSenders)] {
		fmt.Fprintf(out, "%s\t%d\t%d\t%s\t%s\n",
			sender.Address, sender.Mails, sender.Files, units.Size(sender.UnsentBytes), units.Size(sender.StoredBytes))
	}
	out.Flush()
	if others := len(report.Senders) - maxObservedSenders; others > 0 {
		fmt.Printf("and %d more, which --json lists\n", others)
	}
}
