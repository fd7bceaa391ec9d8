package blob

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"cmmail/internal/store/disk"
)

// A Folder is a [Store] on a file system, which several machines may have mounted.
// An open blob stays readable when it is removed, unless another machine removes it.
type Folder string

// partialFolder has the files that are being copied in from another file system.
// Each has its blob's name, escaped.
const partialFolder = "partial"

// Locate implements [Store].
func (f Folder) Locate(name string) string {
	return filepath.Join(string(f), name)
}

// Put implements [Store]. It moves the file, or copies it if it is on another file system.
func (f Folder) Put(name, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Sync(); err != nil {
		return err
	}

	target := f.Locate(name)
	if err := disk.MakeDir(filepath.Dir(target)); err != nil {
		return err
	}
	err = disk.Rename(path, target)
	if errors.Is(err, syscall.EXDEV) {
		return f.copyIn(name, file)
	}
	return err
}

func (f Folder) copyIn(name string, file *os.File) error {
	dir := f.Locate(partialFolder)
	path := filepath.Join(dir, url.PathEscape(name))
	// An interrupted copy may have left a file of this name.
	if err := errors.Join(disk.MakeDir(dir), disk.Remove(path)); err != nil {
		return err
	}
	partial, err := disk.Create(path)
	if err != nil {
		return err
	}
	defer os.Remove(path) // After the rename, there is nothing to remove.

	_, copyErr := io.Copy(partial, file)
	finishErr := disk.Finish(partial)
	if err := errors.Join(copyErr, finishErr); err != nil {
		return err
	}
	return disk.Rename(path, f.Locate(name))
}

// Tidy implements [Store]. An error with one file does not keep it from the others.
func (f Folder) Tidy(abandoned func(string) (bool, error)) error {
	dir := f.Locate(partialFolder)
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}

	errs := []error{err}
	for _, entry := range entries {
		name, _ := url.PathUnescape(entry.Name()) // A name that copyIn did not write gives "".
		isAbandoned, err := abandoned(name)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		if isAbandoned {
			errs = append(errs, disk.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return errors.Join(errs...)
}

// A sizedFile is an open blob in a folder.
type sizedFile struct {
	*os.File
	size int64
}

func (f sizedFile) Size() int64 {
	return f.size
}

// Open implements [Store].
func (f Folder) Open(name string) (File, error) {
	file, err := os.Open(f.Locate(name))
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return sizedFile{File: file, size: info.Size()}, nil
}

// Read implements [Store].
func (f Folder) Read(name string) (io.ReadCloser, error) {
	return os.Open(f.Locate(name))
}

// Stat implements [Store].
func (f Folder) Stat(name string) (Info, error) {
	info, err := os.Stat(f.Locate(name))
	if err != nil {
		return Info{}, err
	}
	version := fmt.Sprintf("%d %d", info.Size(), info.ModTime().UnixNano())
	return Info{Size: info.Size(), Version: version}, nil
}

// Remove implements [Store].
func (f Folder) Remove(name string) error {
	return disk.Remove(f.Locate(name))
}

// List implements [Store].
func (f Folder) List(prefix string) iter.Seq2[string, error] {
	root, recursive := strings.CutSuffix(prefix, "/")
	if !recursive {
		root = "."
	}
	return func(yield func(string, error) bool) {
		visit := func(name string, entry fs.DirEntry, err error) error {
			if errors.Is(err, fs.ErrNotExist) {
				// The folder has no blobs yet, or was removed during the walk.
				return nil
			}
			if err != nil {
				return err
			}
			if entry.IsDir() {
				if !recursive && name != root {
					return fs.SkipDir
				}
				return nil
			}
			if strings.HasPrefix(name, prefix) && !yield(name, nil) {
				return fs.SkipAll
			}
			return nil
		}
		if err := fs.WalkDir(os.DirFS(string(f)), root, visit); err != nil {
			yield("", fmt.Errorf("%s: %w", f, err))
		}
	}
}

// Free implements [Store].
func (f Folder) Free() (int64, error) {
	return disk.Free(string(f))
}
