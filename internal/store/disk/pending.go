package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A Pending is a new private file that gets its name only when it is complete. Until then it has no
// name at all if the file system allows that, so that a process that is killed leaves nothing behind.
type Pending struct {
	*os.File
	path string
	// tempPath is empty if the file has no name.
	tempPath string
}

// CreatePending begins the file that will be at path. Call Discard in any case.
func CreatePending(path string) (*Pending, error) {
	if file := createUnnamed(path); file != nil {
		return &Pending{File: file, path: path}, nil
	}
	return createNamed(path)
}

// createUnnamed returns nil if it cannot make a file that can be given a name later.
func createUnnamed(path string) *os.File {
	fd, err := unix.Open(filepath.Dir(path), unix.O_TMPFILE|unix.O_WRONLY|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return nil
	}
	file := os.NewFile(uintptr(fd), path)
	if _, err := os.Stat(descriptorPath(file)); err != nil {
		_ = file.Close() // Nothing has been written.
		return nil
	}
	return file
}

func createNamed(path string) (*Pending, error) {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-*")
	if err != nil {
		return nil, err
	}
	return &Pending{File: file, path: path, tempPath: file.Name()}, nil
}

func descriptorPath(file *os.File) string {
	return fmt.Sprintf("/proc/self/fd/%d", file.Fd())
}

// Publish makes the file durable under its name, and closes it. It replaces no other file.
func (p *Pending) Publish() error {
	if p.tempPath != "" {
		return p.publishNamed()
	}
	if err := p.Sync(); err != nil {
		return err
	}
	err := unix.Linkat(unix.AT_FDCWD, descriptorPath(p.File), unix.AT_FDCWD, p.path, unix.AT_SYMLINK_FOLLOW)
	if err != nil {
		return &fs.PathError{Op: "create", Path: p.path, Err: err}
	}
	if err := p.Close(); err != nil {
		return errors.Join(err, os.Remove(p.path))
	}
	return SyncDir(filepath.Dir(p.path))
}

// publishNamed renames the file, because the file systems that need this may have no links either.
func (p *Pending) publishNamed() error {
	if err := Finish(p.File); err != nil {
		return err
	}
	if _, err := os.Lstat(p.path); err == nil {
		return &fs.PathError{Op: "create", Path: p.path, Err: fs.ErrExist}
	}
	return Rename(p.tempPath, p.path)
}

// Discard removes the file, unless it has been published.
func (p *Pending) Discard() {
	// Both fail after Publish, and do not matter otherwise.
	_ = p.Close()
	if p.tempPath != "" {
		_ = os.Remove(p.tempPath)
	}
}
