package storage

import (
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net/url"
	"path/filepath"
	"time"
)

// These are the names of the catalog's file and of the server key, in Dir and in a backup.
const (
	catalogName = "catalog.db"
	keyName     = "server.key"
)

// S3 says how to reach a bucket.
type S3 struct {
	Endpoint url.URL
	// Region may be empty, in which case the server is asked.
	Region                             string
	AccessKey, SecretKey, SessionToken string
	// FindCredentials, in place of keys, has credentials looked for where AWS's tools do, and renewed.
	FindCredentials bool
	// TLS may be nil, for the system's defaults.
	TLS *tls.Config
}

// Options say where a store is.
type Options struct {
	// Dir is this process's own folder.
	Dir string
	// KeyFile has the server key. The default is server.key in Dir.
	KeyFile string
	// Catalog is a postgres:// URL, and Blobs is an s3:// or file:// URL. Either is kept in Dir
	// if it is empty.
	Catalog, Blobs  string
	CatalogPassword string
	S3              S3
	// Create makes the folders, the catalog and the key if the store is empty.
	Create bool
	// Serves says that the process is a server. A server that has used a store before can open it
	// during an outage.
	Serves bool
	// Migrating says that the process only calls [Store.Migrate].
	Migrating bool
	// Wait is how long to wait for another process to close the store.
	Wait time.Duration
	// Policy decides what is evicted when room is needed. Without one, nothing is.
	Policy Policy
	// MinFree is the bytes of free disk that media may not take.
	MinFree int64
	// Scan returns why a file must not be stored, or nil. [File.Scan] calls it. It may be nil.
	Scan func(ctx context.Context, content *io.SectionReader, mediaType string) error
	// Now is the clock. The default is the system's.
	Now func() time.Time
	// Log receives failures of background work. The default is slog's.
	Log *slog.Logger
}

func (o Options) keyFile() string {
	return cmp.Or(o.KeyFile, filepath.Join(o.Dir, keyName))
}

func (o Options) catalogFile() string {
	return filepath.Join(o.Dir, catalogName)
}

// embedded reports whether both the catalog and the blobs are in Dir.
func (o Options) embedded() bool {
	return o.Catalog == "" && o.Blobs == ""
}
