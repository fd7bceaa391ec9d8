package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/app/stores"
	"cmmail/storage"
)

type backupCommand struct {
	storeFlags
	File string `arg:"" help:"A file that does not exist yet, or - for standard output."`
}

func (*backupCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Write the store to a tar file, while it stays in use.",
		Examples: []string{"/backup/media.tar"},
	}
}

func (c *backupCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	// An operator who has moved the key out of data_dir wants it kept apart from the media.
	withKey := filepath.Dir(cfg.KeyFile) == filepath.Clean(cfg.DataDir)
	remark := "It does not hold the server key, and cannot be restored without " + cfg.KeyFile + "."
	if withKey {
		remark = "It holds the server key, so whoever has it can read the media."
	}
	return runAndSave(c.storeFlags, admin.Backup, withKey, c.File, remark)
}

type restoreCommand struct {
	storeFlags
	File string `arg:"" help:"A backup, or - for standard input."`
}

func (*restoreCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Unpack a backup into an empty data_dir.",
		Examples: []string{"/backup/media.tar"},
	}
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
	opts.Log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	backup, err := openInput(c.File)
	if err != nil {
		return err
	}
	defer backup.Close()

	fields := map[string]any{"data_dir": cfg.DataDir}
	err = restoreWithProgress(backup, opts)
	if partial, ok := errors.AsType[*storage.PartialError](err); ok {
		return c.reportDamage(fields, partial.Faults)
	}
	if err != nil {
		return err
	}
	return c.printLine("Restored. The server can be started.", fields)
}

func (c *restoreCommand) reportDamage(fields map[string]any, faults []storage.Fault) error {
	const line = "Restored all that is sound. The server can be started."
	if err := c.printLine(line, withFaults(fields, faults)); err != nil {
		return err
	}
	printFaults(faults)
	return fmt.Errorf("faults in the backup: %d. "+
		"Copy any lost file back from another backup, then run cmstore check --repair", len(faults))
}

func restoreWithProgress(backup *os.File, opts storage.Options) error {
	unpacking := cli.NewProgress("Unpacking")
	defer unpacking.End()
	checking := cli.NewProgress("Checking")
	defer checking.End()

	reader := &progressReader{r: backup, progress: unpacking}
	if info, err := backup.Stat(); err == nil {
		reader.total = info.Size()
	}
	return storage.Restore(reader, opts, func(done, total int64) error {
		checking.Show(done, total)
		return nil
	})
}

// A progressReader shows how much has been read.
type progressReader struct {
	r        io.Reader
	progress *cli.Progress
	done     int64
	total    int64 // 0 if unknown
}

func (p *progressReader) Read(b []byte) (int, error) {
	n, err := p.r.Read(b)
	p.done += int64(n)
	p.progress.Show(p.done, p.total)
	return n, err
}
