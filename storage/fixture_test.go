package storage

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/testenv"
)

// The tests share one server of each kind.
var services struct {
	sync.Mutex
	postgres, s3 *testenv.Service
}

func TestMain(m *testing.M) {
	defer func() { services.postgres.Close(); services.s3.Close() }()
	m.Run()
}

type backEnd struct{ catalog, blobs string }

var backEnds = map[string]backEnd{
	"embedded": {}, "bbolt and s3": {blobs: "s3"}, "bbolt and a folder": {blobs: "file"},
	"postgres and data_dir": {catalog: "postgres"}, "postgres and s3": {"postgres", "s3"}, "postgres and a folder": {"postgres", "file"},
}

// options names an empty store.
func (b backEnd) options(t testing.TB) Options {
	dir := filepath.Join(t.TempDir(), "data")
	opts := Options{Dir: dir, KeyFile: filepath.Join(dir, "server.key"), Create: true, Log: slog.New(slog.DiscardHandler)}
	services.Lock()
	defer services.Unlock()
	if b.catalog == "postgres" {
		if services.postgres == nil {
			services.postgres = testenv.PostgreSQL(t, "fsync=off")
		}
		opts.Catalog, opts.CatalogPassword = services.postgres.NewDatabase(t), testenv.Password
	}
	switch b.blobs {
	case "s3":
		if services.s3 == nil {
			services.s3 = testenv.S3(t)
		}
		opts.Blobs, opts.S3 = services.s3.NewPrefix(), S3{Endpoint: services.s3.Endpoint(), AccessKey: testenv.AccessKey, SecretKey: testenv.SecretKey}
	case "file":
		dir, err := os.MkdirTemp("/dev/shm", "cmmail-") // another file system than data_dir's
		if err != nil {
			dir = t.TempDir()
		}
		t.Cleanup(func() { os.RemoveAll(dir) })
		opts.Blobs = "file://" + dir + "/blobs"
	}
	return opts
}

// conform runs a test against every back end.
func conform(t *testing.T, test func(*testing.T, *fixture)) {
	t.Parallel()
	for name, b := range backEnds {
		t.Run(name, func(t *testing.T) {
			f := openFixture(t, b.options(t))
			f.backEnd = b
			test(t, f)
		})
	}
}

type fixture struct {
	*Store
	t       testing.TB
	opts    Options
	backEnd backEnd
	skipped atomic.Int64
}

func newFixture(t testing.TB) *fixture { return openFixture(t, backEnd{}.options(t)) }

func openFixture(t testing.TB, opts Options) *fixture {
	f := &fixture{t: t, opts: opts}
	f.opts.Now = func() time.Time { return time.Now().Add(time.Duration(f.skipped.Load())) }
	f.open()
	t.Cleanup(func() { f.Close() })
	return f
}

// skip sets the store's clock forward.
func (f *fixture) skip(d time.Duration) { f.skipped.Add(int64(d)) }

func (f *fixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) open() {
	f.t.Helper()
	store, err := Open(f.opts)
	f.check(err)
	f.Store = store
}

func (f *fixture) file(name string, content []byte) File {
	u, err := f.NewUpload()
	f.check(err)
	u.Write(content)
	f.check(u.Close())
	return File{Upload: u, Name: name, Type: "audio/wav"}
}

func (f *fixture) commit(holder string, content []byte, shares ...Share) []Grant {
	f.t.Helper()
	file := f.file(holder+".wav", content)
	defer file.Discard()
	grants, err := f.Commit(Batch{Holder: holder, Files: []File{file}, Shares: shares})
	f.check(err)
	return grants
}

func share(owner string, recipients ...string) Share {
	return Share{Account: Account{Owner: owner}, Recipients: recipients}
}

func (f *fixture) link(token crypto.Token) *Link {
	f.t.Helper()
	link, err := f.Resolve(token)
	f.check(err)
	return link
}

func (f *fixture) read(token crypto.Token) []byte {
	f.t.Helper()
	r, err := f.Open(f.link(token))
	f.check(err)
	defer r.Close()
	content, err := io.ReadAll(r)
	f.check(err)
	return content
}

func (f *fixture) list(folder string) (names []string) {
	for name, err := range f.blobs.List(folder + "/") {
		f.check(err)
		names = append(names, name)
	}
	return names
}

// files lists the originals, and what is in the spool.
func (f *fixture) files() []string {
	spooled, _ := filepath.Glob(filepath.Join(f.spool(), "*"))
	return append(f.list(mediaFolder), spooled...)
}

func (f *fixture) blob(name string) []byte {
	r, err := f.blobs.Read(name)
	f.check(err)
	defer r.Close()
	content, err := io.ReadAll(r)
	f.check(err)
	return content
}

func (f *fixture) overwrite(name string, content []byte) {
	path := filepath.Join(f.t.TempDir(), "blob")
	f.check(os.WriteFile(path, content, 0o600))
	f.check(f.blobs.Put(name, path))
}

func (f *fixture) entries() (entries []Entry) {
	for e, err := range f.List() {
		f.check(err)
		entries = append(entries, e)
	}
	return entries
}
