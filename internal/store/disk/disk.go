// Package disk writes files so that they survive a power cut. Use [WriteFile] for a small file.
// For a large one, use [Create], [Finish] and [Rename].
//
// A file is durable once its content and the folder that names it have both been synced.
// The store and the queue write only through this package.
//
// What root creates through it is given to the owner of the folder, so that a command run
// with sudo does not lock the server out.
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
	if err := copyOwner(path, filepath.Dir(path)); err != nil {
		return nil, errors.Join(err, f.Close(), os.Remove(path))
	}
	return f, nil
}

// Finish syncs and closes f. It closes f even if the sync fails.
func Finish(f *os.File) error {
	syncErr := f.Sync()
	closeErr := f.Close()
	return errors.Join(syncErr, closeErr)
}

// MakeDir durably creates dir and any missing parents.
func MakeDir(dir string) error {
	if isDir(dir) {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MakeDir(parent); err != nil {
			return err
		}
	}

	if err := os.Mkdir(dir, 0o700); err != nil {
		if !isDir(dir) {
			return err
		}
		// Another caller has just created it, and may not have synced it yet.
		return SyncDir(parent)
	}
	if err := copyOwner(dir, parent); err != nil {
		return err
	}
	return SyncDir(parent)
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return false
	}
	return info.IsDir()
}

// Rename durably moves a finished file.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(to))
}

// Remove durably deletes a file. It is not an error if the file is already gone.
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

// WriteFile durably creates or replaces a private file. A crash leaves the old content or the
// new, never a mix. A file that root replaces keeps its owner.
func WriteFile(path string, data []byte) error {
	temp, err := os.CreateTemp(filepath.Dir(path), tempPrefix(path)+"*")
	if err != nil {
		return err
	}
	if err := replaceWith(temp, path, data); err != nil {
		_ = os.Remove(temp.Name()) // The first error is the one to report.
		return err
	}
	return nil
}

// replaceWith writes data to temp, closes it in any case, and renames it to path.
func replaceWith(temp *os.File, path string, data []byte) error {
	_, writeErr := temp.Write(data)
	ownerErr := keepOwner(temp.Name(), path)
	finishErr := Finish(temp)
	if err := errors.Join(writeErr, ownerErr, finishErr); err != nil {
		return err
	}
	return Rename(temp.Name(), path)
}

// tempPrefix is how the names of the temporary files for path begin.
func tempPrefix(path string) string {
	return "." + filepath.Base(path) + "-"
}

// RemoveLeftovers deletes the temporary files that a killed [WriteFile] of path has left.
func RemoveLeftovers(path string) error {
	dir := filepath.Dir(path)
	// ReadDir returns the entries that it could read along with its error.
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), tempPrefix(path)) {
			err = errors.Join(err, Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

// Append durably adds data to a private file, which it creates if necessary.
func Append(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	before, statErr := f.Stat()
	_, writeErr := f.Write(data)
	finishErr := Finish(f)
	if err := errors.Join(statErr, writeErr, finishErr); err != nil {
		return err
	}
	if before.Size() > 0 {
		return nil
	}

	// The file was empty, so it may be new.
	dir := filepath.Dir(path)
	ownerErr := copyOwner(path, dir)
	syncErr := SyncDir(dir)
	return errors.Join(ownerErr, syncErr)
}

// Free returns the bytes that an ordinary user can still write to the disk that has dir.
func Free(dir string) (int64, error) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(dir, &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return int64(stat.Bavail) * stat.Bsize, nil
}
