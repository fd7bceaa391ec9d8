package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/term"

	"cmmail/internal/store/disk"
)

// An output is standard output, or a new file that gets its name only when it is complete.
type output struct {
	file    *os.File
	pending *disk.Pending // It is nil for standard output.
}

func createOutput(path string) (*output, error) {
	if path == standardStream {
		if term.IsTerminal(int(os.Stdout.Fd())) {
			return nil, errors.New("standard output is a terminal: name a file, or redirect it")
		}
		return &output{file: os.Stdout}, nil
	}

	if _, err := os.Lstat(path); err == nil {
		return nil, fmt.Errorf("%s exists already: name a new file", path)
	}
	pending, err := disk.CreatePending(filepath.Clean(path))
	if err != nil {
		return nil, err
	}
	return &output{file: pending.File, pending: pending}, nil
}

// finish makes the output durable. A file system may report a failed write only at this point.
func (o *output) finish() error {
	if o.pending != nil {
		return o.pending.Publish()
	}
	info, err := o.file.Stat()
	if err != nil {
		return err
	}
	isStorage := info.Mode().IsRegular() || info.Mode().Type() == os.ModeDevice
	if isStorage {
		return disk.Finish(o.file)
	}
	return o.file.Close()
}

// discard removes a file that has not been finished.
func (o *output) discard() {
	if o.pending != nil {
		o.pending.Discard()
	}
}
