package main

import (
	"cmp"
	"fmt"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

type gcCommand struct {
	storeFlags
	DryRun bool `help:"Only list what would go."`
}

func (*gcCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Delete all expendable media now, in the order of eviction.",
		Examples: []string{"--dry-run"},
	}
}

func (c *gcCommand) Run() error {
	firstTitle := "DELETED"
	if c.DryRun {
		firstTitle = "WOULD GO"
	}
	return runAndList(c.storeFlags, admin.GC, c.DryRun, cli.Table[admin.Eviction]{
		Head:  firstTitle + "\tOWNER\tSIZE\tPLAYED\tNAME",
		Row:   evictionRow,
		Empty: "Nothing is expendable.",
	})
}

var downloadedByPlayed = map[string]string{
	"all":    "downloaded by all",
	"partly": "downloaded by some",
	"never":  "never downloaded",
}

func evictionRow(e admin.Eviction) string {
	use := e.Played
	if e.Download {
		use = cmp.Or(downloadedByPlayed[e.Played], e.Played)
	}
	return fmt.Sprintf("%s\t%s\t%s\t%s\t%s", e.ID, e.Owner, units.Size(e.Size), use, e.Name)
}

type checkCommand struct {
	storeFlags
	Repair bool `help:"Mend the catalog, delete stray files and old versions, and mark unreadable media as lost."`
}

func (*checkCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Check the catalog against itself, the files and their hashes.",
		Examples: []string{"--repair"},
	}
}

func (c *checkCommand) Run() error {
	table := cli.Table[storage.Fault]{
		Head:       "REPAIRED\tFAULT",
		Row:        faultRow,
		Empty:      "The store is sound.",
		NeedsStore: true,
	}
	unrepaired := 0
	err := table.Print(c.JSONFlag, func(each func(storage.Fault) error) error {
		return c.findFaults(func(fault storage.Fault) error {
			if !fault.Repaired {
				unrepaired++
			}
			return each(fault)
		})
	})
	if err != nil {
		return err
	}

	if unrepaired == 0 {
		return nil
	}
	if c.Repair {
		return fmt.Errorf("faults that only a backup can mend: %d", unrepaired)
	}
	return fmt.Errorf("faults found: %d. "+
		"Copy any file that does not read back from a backup, then run again with --repair", unrepaired)
}

func (c *checkCommand) findFaults(each func(storage.Fault) error) error {
	progress := cli.NewProgress("Checking")
	defer progress.End()
	return run(c.storeFlags, admin.Check, c.Repair, func(step admin.Step) error {
		progress.Show(step.Done, step.Total)
		if step.Fault == nil {
			return nil
		}
		return each(*step.Fault)
	})
}

func faultRow(fault storage.Fault) string {
	return fmt.Sprintf("%v\t%s", fault.Repaired, fault.Text)
}
