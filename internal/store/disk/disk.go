// Package disk writes files so that they survive a power cut.
//
// A file is durable once its content and the folder that names it have both
// been synced. The store and the queue write through this package only.
//
// What root makes here belongs to whoever has its folder, so that a command run with
// sudo does not lock the server out.
package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Create makes a new private file. It fails if the path exists.
func Create(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	if err := ownLike(path, filepath.Dir(path)); err != nil {
		return nil, errors.Join(err, f.Close(), os.Remove(path))
	}
	return f, nil
}

// Finish syncs and closes f.
func Finish(f *os.File) error {
	return errors.Join(f.Sync(), f.Close())
}

// MakeDir durably creates dir and any missing parents.
func MakeDir(dir string) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MakeDir(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		if info, statErr := os.Stat(dir); statErr != nil || !info.IsDir() {
			return err
		}
	} else if err := ownLike(dir, parent); err != nil {
		return err
	}
	return SyncDir(parent)
}

// Rename durably moves a finished file.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(to))
}

// Remove durably deletes a file. One that is already gone is no error.
func Remove(path string) error {
	err := os.Remove(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// WriteFile durably replaces a private file. A crash leaves the old content or
// the new, never a mix. Written by root, it stays with whoever had the file.
func WriteFile(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, keepOwner(f, path), Finish(f)); err == nil {
		err = Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}

// RemoveLeftovers deletes what a [WriteFile] of path has left, when it was killed.
func RemoveLeftovers(path string) error {
	entries, err := os.ReadDir(filepath.Dir(path))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "."+filepath.Base(path)+"-") {
			err = errors.Join(err, Remove(filepath.Join(filepath.Dir(path), entry.Name())))
		}
	}
	return err
}

func keepOwner(f *os.File, path string) error {
	if _, err := os.Stat(path); err != nil {
		path = filepath.Dir(path)
	}
	return ownLike(f.Name(), path)
}

// Adopt gives a tree that root has made to the owner of the folder above it.
func Adopt(dir string) error {
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		return errors.Join(err, ownLike(path, filepath.Dir(dir)))
	})
}

func ownLike(path, model string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(model)
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 && int(owner.Gid) == os.Getegid() {
		return nil
	}
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}

// Append durably adds data to a private file, creating it if need be.
func Append(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	before, statErr := f.Stat()
	_, err = f.Write(data)
	if err := errors.Join(statErr, err, Finish(f)); err != nil {
		return err
	}
	if before.Size() == 0 {
		return errors.Join(ownLike(path, filepath.Dir(path)), SyncDir(filepath.Dir(path)))
	}
	return nil
}

// Free returns the bytes that an ordinary user can still write to dir's disk.
func Free(dir string) (int64, error) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(dir, &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return int64(stat.Bavail) * stat.Bsize, nil
}
