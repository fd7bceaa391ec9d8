package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/term"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/app/stores"
	"cmmail/internal/store/disk"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

type gcCommand struct {
	flags
	DryRun bool `help:"Only list what would go."`
}

func (c *gcCommand) Run() error {
	head := "DELETED"
	if c.DryRun {
		head = "WOULD GO"
	}
	return list(c.flags, admin.GC, c.DryRun, cli.Table[admin.Eviction]{
		Head: head + "\tOWNER\tSIZE\tPLAYED\tNAME", Empty: "Nothing is expendable.",
		Row: func(e admin.Eviction) string {
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%s", e.ID, e.Owner, units.Size(e.Size), e.Played, e.Name)
		},
	})
}

type checkCommand struct {
	flags
	Repair bool `help:"Rebuild indexes, delete stray files, and mark media that does not read as lost."`
}

func (c *checkCommand) Run() error {
	left := 0
	table := cli.Table[storage.Fault]{
		Head: "REPAIRED\tFAULT", Empty: "The store is sound.", NeedsStore: true,
		Row: func(f storage.Fault) string { return fmt.Sprintf("%v\t%s", f.Repaired, f.Text) },
	}
	err := table.Print(c.JSONFlag, func(each func(storage.Fault) error) error {
		progress := cli.NewProgress("Checking")
		defer progress.End()
		return do(c.flags, admin.Check, c.Repair, func(step admin.Step) error {
			if progress.Show(step.Done, step.Total); step.Fault == nil {
				return nil
			}
			if !step.Fault.Repaired {
				left++
			}
			return each(*step.Fault)
		})
	})
	switch {
	case err != nil || left == 0:
		return err
	case c.Repair:
		return fmt.Errorf("faults that only a backup can mend: %d", left)
	}
	return fmt.Errorf("faults found: %d. Copy any file that does not read back from a backup, then run again with --repair", left)
}

type backupCommand struct {
	flags
	File string `arg:"" help:"A file that does not exist yet, or - for standard output."`
}

// Run includes a key that lives in data_dir. One that was put elsewhere stays apart.
func (c *backupCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	withKey := filepath.Dir(cfg.KeyFile) == filepath.Clean(cfg.DataDir)
	remark := "It does not hold the server key, and cannot be restored without " + cfg.KeyFile + "."
	if withKey {
		remark = "It holds the server key, so whoever has it can read the media."
	}
	return save(c.flags, admin.Backup, withKey, c.File, remark)
}

// save writes what an operation yields to a new file, which appears only when whole.
func save[In any](f flags, op admin.Op[In, admin.Step], in In, path, remark string) (err error) {
	out := os.Stdout
	if path == "-" && term.IsTerminal(int(out.Fd())) {
		return errors.New("standard output is a terminal: name a file, or redirect it")
	} else if path != "-" {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists already: name a new file", path)
		}
		if out, err = os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-*"); err != nil {
			return err
		}
		defer os.Remove(out.Name())
	}
	var size int64
	progress := cli.NewProgress("Writing")
	err = do(f, op, in, func(step admin.Step) error {
		progress.Show(step.Done, step.Total)
		n, err := out.Write(step.Data)
		size += int64(n)
		return err
	})
	if progress.End(); err != nil || path == "-" {
		return err
	}
	if err := disk.Finish(out); err != nil {
		return err
	}
	if err := disk.Rename(out.Name(), path); err != nil {
		return err
	}
	if f.JSON {
		return cli.PrintJSON(map[string]any{"file": path, "size": size})
	}
	fmt.Printf("Wrote %s (%s). %s\n", path, units.Size(size), remark)
	return nil
}

type restoreCommand struct {
	flags
	File string `arg:"" help:"A backup, or - for standard input."`
}

func (c *restoreCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	opts, err := stores.Options(cfg)
	if err != nil {
		return err
	}
	in := os.Stdin
	if c.File != "-" {
		if in, err = os.Open(c.File); err != nil {
			return err
		}
		defer in.Close()
	}
	unpacking, checking := cli.NewProgress("Unpacking"), cli.NewProgress("Checking")
	reader := &progressReader{r: in, progress: unpacking}
	if info, err := in.Stat(); err == nil {
		reader.total = info.Size()
	}
	err = storage.Restore(reader, opts, func(done, total int64) error {
		checking.Show(done, total)
		return nil
	})
	unpacking.End()
	if checking.End(); err != nil {
		return err
	}
	if c.JSON {
		return cli.PrintJSON(map[string]string{"data_dir": cfg.DataDir})
	}
	fmt.Println("Restored. The server can be started.")
	return nil
}

type progressReader struct {
	r           io.Reader
	done, total int64
	progress    *cli.Progress
}

func (p *progressReader) Read(b []byte) (int, error) {
	n, err := p.r.Read(b)
	p.done += int64(n)
	p.progress.Show(p.done, p.total)
	return n, err
}
