package main

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/app/config"
	"cmmail/internal/store/disk"
	"cmmail/internal/text/units"
	"cmmail/storage"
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
//
// An operation yields faults only after all its data. The file is then kept, and the command fails.
func runAndSave[In any](flags storeFlags, op admin.Op[In, admin.Step], in In, path, remark string) error {
	out, err := createOutput(path)
	if err != nil {
		return err
	}
	defer out.discard()
	cfg, err := flags.Load()
	if err != nil {
		return err
	}

	size, faults, err := runAndWrite(flags, op, in, sparingWriter(out.file, cfg))
	if errors.Is(err, disk.ErrFloor) {
		return fmt.Errorf("the file is on the store's own disk, and %w: write it to another disk", disk.ErrFloor)
	}
	if err != nil && len(faults) == 0 {
		return err
	}
	if err := out.finish(); err != nil {
		return err
	}

	if path != standardStream {
		line := fmt.Sprintf("Wrote %s (%s). %s", path, units.Size(size), remark)
		if err := flags.printLine(line, withFaults(map[string]any{"file": path, "size": size}, faults)); err != nil {
			return err
		}
	}
	printFaults(faults)
	return err
}

// runAndWrite writes the data of an operation to w, shows the progress, and returns the number of bytes.
func runAndWrite[In any](flags storeFlags, op admin.Op[In, admin.Step], in In, w io.Writer) (
	size int64, faults []storage.Fault, err error,
) {
	progress := cli.NewProgress("Writing")
	defer progress.End()
	err = run(flags, op, in, func(step admin.Step) error {
		progress.Show(step.Done, step.Total)
		if step.Fault != nil {
			faults = append(faults, *step.Fault)
		}
		if len(step.Data) == 0 {
			return nil
		}
		n, err := w.Write(step.Data)
		size += int64(n)
		return err
	})
	return size, faults, err
}

// sparingWriter keeps a file that is on one of the store's own disks from taking the room that is
// kept for mail. The server would also evict media to make up for that file.
func sparingWriter(file *os.File, cfg *config.Config) io.Writer {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return file
	}
	blobs, err := url.Parse(cfg.Store.Blobs)
	isBesideBlobs := err == nil && blobs.Scheme == "file" && disk.Holds(blobs.Path, info)
	if !isBesideBlobs && !disk.Holds(cfg.DataDir, info) {
		return file
	}
	return &disk.FloorWriter{File: file, Floor: int64(cfg.Store.MinFree)}
}

// withFaults adds faults to the JSON of a command, if there are any.
func withFaults(fields map[string]any, faults []storage.Fault) map[string]any {
	if len(faults) > 0 {
		fields["faults"] = faults
	}
	return fields
}

// printFaults uses standard error, because standard output may carry data.
func printFaults(faults []storage.Fault) {
	for _, fault := range faults {
		fmt.Fprintln(os.Stderr, fault.Text)
	}
}
