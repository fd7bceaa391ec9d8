package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

type migrateCommand struct {
	flags
	To string `required:"" placeholder:"FILE" help:"A copy of the configuration, with the new catalog and blobs under [store]."`
}

func (c *migrateCommand) Run() error {
	to, err := filepath.Abs(c.To)
	if err != nil {
		return err
	}
	var moved storage.Migration
	progress := cli.NewProgress("Copying")
	err = do(c.flags, admin.Migrate, to, func(step admin.Step) error {
		if progress.Show(step.Done, step.Total); step.Moved != nil {
			moved = *step.Moved
		}
		return nil
	})
	if progress.End(); err != nil {
		return err
	}
	if c.JSON {
		err = cli.PrintJSON(moved)
	} else {
		c.report(moved)
	}
	if moved.Running != nil {
		return fmt.Errorf("the store has not moved yet: stop the server on %s, and run this again", strings.Join(moved.Running, " and "))
	}
	return err
}

func (c *migrateCommand) report(moved storage.Migration) {
	fmt.Printf("Copied and verified %d blobs (%s) and %d rows. Blobs that were there already: %d.\n", moved.Blobs, units.Size(moved.Bytes), moved.Rows, moved.Earlier)
	if moved.Running == nil {
		fmt.Printf("The store has moved. Start the server with %s.\n", c.To)
	}
	if moved.Unused != nil {
		fmt.Printf("When all is well, you can delete:\n  %s\n", strings.Join(moved.Unused, "\n  "))
	}
}
