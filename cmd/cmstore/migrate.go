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
	storeFlags
	//nolint:lll // A struct tag cannot be wrapped.
	To string `required:"" placeholder:"FILE" help:"A copy of the configuration, with the new catalog and blobs under [store]."`
}

func (*migrateCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Move the store to another catalog, other blobs, or both.",
		Examples: []string{"--to /etc/cmmail/shared.toml"},
	}
}

func (c *migrateCommand) Run() error {
	moved, err := c.migrate()
	if err != nil {
		return err
	}
	if err := c.report(moved); err != nil {
		return err
	}
	if moved.Running != nil {
		return fmt.Errorf("the store has not moved yet: stop the server on %s, and run this again",
			strings.Join(moved.Running, " and "))
	}
	return nil
}

func (c *migrateCommand) migrate() (storage.Migration, error) {
	// A running server reads the file, and has another working directory.
	path, err := filepath.Abs(c.To)
	if err != nil {
		return storage.Migration{}, err
	}

	progress := cli.NewProgress("Copying")
	defer progress.End()
	var moved storage.Migration
	err = run(c.storeFlags, admin.Migrate, path, func(step admin.Step) error {
		progress.Show(step.Done, step.Total)
		if step.Moved != nil {
			moved = *step.Moved
		}
		return nil
	})
	return moved, err
}

func (c *migrateCommand) report(moved storage.Migration) error {
	if c.JSON {
		return cli.PrintJSON(moved)
	}
	fmt.Printf("Copied and verified %d blobs (%s) and %d rows. Blobs that were there already: %d.\n",
		moved.Blobs, units.Size(moved.Bytes), moved.Rows, moved.Earlier)
	if moved.Running == nil {
		fmt.Printf("The store has moved. Start the server with %s.\n", c.To)
	}
	if moved.Unused != nil {
		fmt.Printf("When all is well, you can delete:\n  %s\n", strings.Join(moved.Unused, "\n  "))
	}
	return nil
}
