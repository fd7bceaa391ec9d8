// Package blob keeps named files that never change, in a folder or in an S3 bucket.
//
// It is only ever given ciphertext. A name is a path with slashes. A blob that is not there
// gives [fs.ErrNotExist].
package blob

import (
	"io"
	"iter"
)

// A Store is safe for concurrent use.
type Store interface {
	// Put durably stores a local file, which it may move away. The blob appears whole or not at all.
	Put(name, path string) error
	// Open is for playing: it seeks, and may answer from a cache.
	Open(name string) (File, error)
	// Read gives all of what is stored now.
	Read(name string) (io.ReadCloser, error)
	Stat(name string) (Info, error)
	// Remove takes a blob that has gone already for no error.
	Remove(name string) error
	// List yields the names that start with prefix. They are at every depth if that ends in a
	// slash, and else at the top.
	List(prefix string) iter.Seq2[string, error]
	// Tidy deletes what a Put that was broken off has left, for the names that are abandoned.
	Tidy(abandoned func(name string) (bool, error)) error
	// Free returns the room that is left, in bytes.
	Free() (int64, error)
	// Locate names a blob for the operator.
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
	// Version differs once the blob has been written again.
	Version string
}
