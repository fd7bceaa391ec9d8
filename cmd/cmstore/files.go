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
	"cmmail/internal/store/disk"
	"cmmail/internal/text/units"
)

// standardStream is the file name that means standard input or standard output.
const standardStream = "-"

// openInput opens a file, or returns standard input.
func openInput(path string) (*os.File, error) {
	if path == standardStream {
		return os.Stdin, nil
	}
	return os.Open(path)
}

// runAndSave writes the data of an operation to standard output, or to a new file.
// The file appears only when it is complete. remark follows the message that says so.
func runAndSave[In any](flags storeFlags, op admin.Op[In, admin.Step], in In, path, remark string) error {
	if path == standardStream {
		if term.IsTerminal(int(os.Stdout.Fd())) {
			return errors.New("standard output is a terminal: name a file, or redirect it")
		}
		_, err := runAndWrite(flags, op, in, os.Stdout)
		return err
	}

	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists already: name a new file", path)
	}
	partial, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-*")
	if err != nil {
		return err
	}
	defer os.Remove(partial.Name())

	size, err := runAndWrite(flags, op, in, partial)
	if err != nil {
		return err
	}
	if err := disk.Finish(partial); err != nil {
		return err
	}
	if err := disk.Rename(partial.Name(), path); err != nil {
		return err
	}
	line := fmt.Sprintf("Wrote %s (%s). %s", path, units.Size(size), remark)
	return flags.printLine(line, map[string]any{"file": path, "size": size})
}

// runAndWrite writes the data of an operation to w, shows the progress, and returns the number of bytes.
func runAndWrite[In any](flags storeFlags, op admin.Op[In, admin.Step], in In, w io.Writer) (int64, error) {
	progress := cli.NewProgress("Writing")
	defer progress.End()
	var size int64
	err := run(flags, op, in, func(step admin.Step) error {
		progress.Show(step.Done, step.Total)
		n, err := w.Write(step.Data)
		size += int64(n)
		return err
	})
	return size, err
}
