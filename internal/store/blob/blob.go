// Package blob stores named files that never change. Use a [Folder] for a file system, or
// [OpenBucket] for S3.
//
// Callers give it only ciphertext. A name is a path with slashes. Reading a blob that does not
// exist fails with [io/fs.ErrNotExist].
package blob

import (
	"io"
	"iter"
)

// A Store holds blobs. It is safe for concurrent use.
type Store interface {
	// Put durably stores the local file at path, which it may move away.
	// The blob appears whole or not at all.
	Put(name, path string) error

	// Open returns a blob for playback. It can seek, and may answer from a cache.
	Open(name string) (File, error)

	// Read returns a whole blob as it is stored at present, never from a cache.
	Read(name string) (io.ReadCloser, error)

	// Stat describes a blob without reading it.
	Stat(name string) (Info, error)

	// Remove deletes a blob. It is not an error if the blob is already gone.
	Remove(name string) error

	// List yields the names that start with prefix. If prefix ends in a slash, they are of every
	// depth below it. Otherwise they are only of the top level.
	List(prefix string) iter.Seq2[string, error]

	// Tidy deletes what interrupted calls of Put have left, for the names that abandoned confirms.
	Tidy(abandoned func(name string) (bool, error)) error

	// Free returns how many more bytes can be stored.
	Free() (int64, error)

	// Locate returns a blob's path or URL, for messages to the operator.
	Locate(name string) string
}

// A File is an open blob. It is safe for concurrent use.
type File interface {
	io.ReaderAt
	io.Closer
	Size() int64
}

// Info describes a blob.
type Info struct {
	Size int64
	// Version changes when the blob is written again.
	Version string
}
