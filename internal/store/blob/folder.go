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
// An open blob goes on reading when it is removed, unless another machine removes it.
type Folder string

// partialFolder has the files that are being copied in from another file system.
const partialFolder = "partial"

// Locate implements [Store].
func (f Folder) Locate(name string) string { return filepath.Join(string(f), name) }

// Put implements [Store].
func (f Folder) Put(name, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Sync(); err != nil {
		return err
	}
	if err := disk.MakeDir(filepath.Dir(f.Locate(name))); err != nil {
		return err
	}
	if err := disk.Rename(path, f.Locate(name)); !errors.Is(err, syscall.EXDEV) {
		return err
	}
	return f.copyIn(name, file)
}

func (f Folder) copyIn(name string, file *os.File) error {
	path := filepath.Join(string(f), partialFolder, url.PathEscape(name))
	if err := errors.Join(disk.MakeDir(filepath.Dir(path)), disk.Remove(path)); err != nil {
		return err
	}
	partial, err := disk.Create(path)
	if err != nil {
		return err
	}
	defer os.Remove(path) // unless it has been renamed
	_, err = io.Copy(partial, file)
	if err := errors.Join(err, disk.Finish(partial)); err != nil {
		return err
	}
	return disk.Rename(path, f.Locate(name))
}

// Tidy implements [Store].
func (f Folder) Tidy(abandoned func(string) (bool, error)) error {
	entries, err := os.ReadDir(f.Locate(partialFolder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		name, _ := url.PathUnescape(entry.Name())
		is, askErr := abandoned(name)
		if err = errors.Join(err, askErr); is && askErr == nil {
			err = errors.Join(err, disk.Remove(filepath.Join(string(f), partialFolder, entry.Name())))
		}
	}
	return err
}

type sizedFile struct {
	*os.File
	size int64
}

func (f sizedFile) Size() int64 { return f.size }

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
	return sizedFile{file, info.Size()}, nil
}

// Read implements [Store].
func (f Folder) Read(name string) (io.ReadCloser, error) { return os.Open(f.Locate(name)) }

// Stat implements [Store].
func (f Folder) Stat(name string) (Info, error) {
	info, err := os.Stat(f.Locate(name))
	if err != nil {
		return Info{}, err
	}
	return Info{info.Size(), fmt.Sprint(info.Size(), " ", info.ModTime().UnixNano())}, nil
}

// Remove implements [Store].
func (f Folder) Remove(name string) error { return disk.Remove(f.Locate(name)) }

// List implements [Store].
func (f Folder) List(prefix string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		root, deep := strings.CutSuffix(prefix, "/")
		if !deep {
			root = "."
		}
		_ = fs.WalkDir(os.DirFS(string(f)), root, func(name string, d fs.DirEntry, err error) error {
			switch {
			case errors.Is(err, fs.ErrNotExist):
			case err != nil:
				yield("", fmt.Errorf("%s: %w", f, err))
				return fs.SkipAll
			case d.IsDir() && !deep && name != root:
				return fs.SkipDir
			case !d.IsDir() && strings.HasPrefix(name, prefix) && !yield(name, nil):
				return fs.SkipAll
			}
			return nil
		})
	}
}

// Free implements [Store].
func (f Folder) Free() (int64, error) { return disk.Free(string(f)) }
