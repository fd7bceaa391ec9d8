package storage

import (
	"io"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/testenv"
)

// clip is the file that most tests store.
var clip = testenv.WAV(200_000, 1)

// services has one server of each kind, which all tests share.
var services struct {
	sync.Mutex
	postgres, s3 *testenv.Service
}

func TestMain(m *testing.M) {
	m.Run()
	services.postgres.Close()
	services.s3.Close()
}

// A backEnd names the kind of catalog and of blobs. An empty name means data_dir.
type backEnd struct {
	catalog, blobs string
}

var (
	embedded          = backEnd{}
	postgresAndS3     = backEnd{catalog: "postgres", blobs: "s3"}
	postgresAndFolder = backEnd{catalog: "postgres", blobs: "file"}
)

var backEnds = map[string]backEnd{
	"embedded":              embedded,
	"bbolt and s3":          {blobs: "s3"},
	"bbolt and a folder":    {blobs: "file"},
	"postgres and data_dir": {catalog: "postgres"},
	"postgres and s3":       postgresAndS3,
	"postgres and a folder": postgresAndFolder,
}

// options names an empty store.
func (b backEnd) options(t testing.TB) Options {
	dir := filepath.Join(t.TempDir(), "data")
	opts := Options{Dir: dir, KeyFile: filepath.Join(dir, keyName), Create: true, Log: slog.New(slog.DiscardHandler)}

	services.Lock()
	defer services.Unlock()
	if b.catalog == "postgres" {
		if services.postgres == nil {
			services.postgres = testenv.PostgreSQL(t, "fsync=off")
		}
		opts.Catalog = services.postgres.NewDatabase(t)
		opts.CatalogPassword = testenv.Password
	}
	switch b.blobs {
	case "s3":
		if services.s3 == nil {
			services.s3 = testenv.S3(t)
		}
		opts.Blobs = services.s3.NewPrefix()
		opts.S3 = S3{Endpoint: services.s3.Endpoint(), AccessKey: testenv.AccessKey, SecretKey: testenv.SecretKey}
	case "file":
		opts.Blobs = "file://" + otherFileSystem(t) + "/blobs"
	}
	return opts
}

// otherFileSystem returns a temporary folder that is, if possible, not on data_dir's file system.
func otherFileSystem(t testing.TB) string {
	dir, err := os.MkdirTemp("/dev/shm", "cmmail-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// onEveryBackEnd runs a test once for each back end.
func onEveryBackEnd(t *testing.T, test func(*testing.T, *fixture)) {
	t.Parallel()
	for name, b := range backEnds {
		t.Run(name, func(t *testing.T) {
			f := openFixture(t, b.options(t))
			f.backEnd = b
			test(t, f)
		})
	}
}

// A fixture is an open store with helpers that end the test on an error.
type fixture struct {
	*Store
	t testing.TB
	// opts are used by the next call of open.
	opts    Options
	backEnd backEnd
	// clockOffset is how many nanoseconds the store's clock is ahead.
	clockOffset atomic.Int64
}

func newFixture(t testing.TB) *fixture {
	return openFixture(t, embedded.options(t))
}

func openFixture(t testing.TB, opts Options) *fixture {
	f := &fixture{t: t, opts: opts}
	f.opts.Now = func() time.Time { return time.Now().Add(time.Duration(f.clockOffset.Load())) }
	f.open()
	t.Cleanup(func() { f.Close() })
	return f
}

func (f *fixture) advanceClock(d time.Duration) {
	f.clockOffset.Add(int64(d))
}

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

func (f *fixture) restart() {
	f.t.Helper()
	f.check(f.Close())
	f.open()
}

// stopBackground ends the probes, the heartbeat and the cleanup, and leaves the store open.
func (f *fixture) stopBackground() {
	f.stop()
	f.background.Wait()
}

func (f *fixture) file(name string, content []byte) File {
	f.t.Helper()
	u, err := f.NewUpload()
	f.check(err)
	_, err = u.Write(content)
	f.check(err)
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

// send commits one share, and returns the token of its first recipient.
func (f *fixture) send(holder string, content []byte, s Share) crypto.Token {
	f.t.Helper()
	return f.commit(holder, content, s)[0].Tokens[0][0]
}

// tryCommit commits clip for one share, and returns the error.
func (f *fixture) tryCommit(s Share) error {
	_, err := f.Commit(Batch{Files: []File{f.file(s.Owner, clip)}, Shares: []Share{s}})
	return err
}

func share(owner string, recipients ...string) Share {
	return Share{Account: Account{Owner: owner}, Recipients: recipients}
}

func expiringShare(owner string, lifetime time.Duration) Share {
	s := share(owner, "b")
	s.Expires = time.Now().Add(lifetime)
	return s
}

func expiredShare(owner string) Share {
	return expiringShare(owner, -time.Hour)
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

func (f *fixture) entries() []Entry {
	f.t.Helper()
	var entries []Entry
	for e, err := range f.List() {
		f.check(err)
		entries = append(entries, e)
	}
	return entries
}

func (f *fixture) evictAll() int {
	f.t.Helper()
	count := 0
	f.check(f.EvictAll(func(Sending) error {
		count++
		return nil
	}))
	return count
}

func (f *fixture) faults() []Fault {
	f.t.Helper()
	faults, err := f.Check(false, nil)
	f.check(err)
	return faults
}

func (f *fixture) addPart(w *Workpiece, content string) error {
	f.t.Helper()
	u, err := w.NewPart()
	f.check(err)
	defer u.Discard()
	_, err = io.WriteString(u, content)
	f.check(err)
	f.check(u.Close())
	return w.AddPart(u, []byte(`{}`))
}

// storeWithoutRecord leaves an upload as it is halfway through a commit.
func (f *fixture) storeWithoutRecord(u *Upload) {
	f.t.Helper()
	f.arriving.Store(u.id, true)
	f.check(f.putBlobs([]*Upload{u}, []string{u.id}))
}

// list returns the names of the blobs in a folder.
func (f *fixture) list(folder string) []string {
	f.t.Helper()
	var names []string
	for name, err := range f.blobs.List(folder + "/") {
		f.check(err)
		names = append(names, name)
	}
	return names
}

// files lists the originals, and what is in the spool.
func (f *fixture) files() []string {
	f.t.Helper()
	spooled, err := filepath.Glob(filepath.Join(f.spool(), "*"))
	f.check(err)
	return append(f.list(mediaFolder), spooled...)
}

func (f *fixture) blob(name string) []byte {
	f.t.Helper()
	r, err := f.blobs.Read(name)
	f.check(err)
	defer r.Close()
	content, err := io.ReadAll(r)
	f.check(err)
	return content
}

func (f *fixture) overwrite(name string, content []byte) {
	f.t.Helper()
	path := filepath.Join(f.t.TempDir(), "blob")
	f.check(os.WriteFile(path, content, 0o600))
	f.check(f.blobs.Put(name, path))
}

// oldestFirst is the simplest policy that evicts. Package expiry tests the real one.
type oldestFirst struct{}

func (oldestFirst) Rank(Entry) int {
	return 0
}

func (oldestFirst) ByRank() bool {
	return true
}

func (oldestFirst) Choose(need int64, candidates iter.Seq[Candidate]) []Sending {
	var victims []Sending
	for c := range candidates {
		victims = append(victims, c.Sending)
		need -= c.Size
		if need <= 0 {
			return victims
		}
	}
	return nil
}

// says reports whether there is an error, and its text contains want.
func says(err error, want string) bool {
	return err != nil && strings.Contains(err.Error(), want)
}
