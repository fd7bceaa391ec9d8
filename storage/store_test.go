package storage

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"cmmail/crypto"
	"cmmail/internal/testenv"
)

type fixture struct {
	*Store
	t    testing.TB
	opts Options
}

func newFixture(t testing.TB) *fixture {
	dir := filepath.Join(t.TempDir(), "data")
	f := &fixture{t: t, opts: Options{Dir: dir, KeyFile: filepath.Join(dir, "server.key"), Create: true}}
	f.open()
	t.Cleanup(func() { f.Close() })
	return f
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

func (f *fixture) file(name string, content []byte) File {
	u, err := f.NewUpload()
	f.check(err)
	u.Write(content)
	f.check(u.Close())
	return File{Upload: u, Name: name, Type: "audio/wav"}
}

func (f *fixture) commit(holder string, content []byte, shares ...Share) []Grant {
	f.t.Helper()
	grants, err := f.Commit(Batch{Holder: holder, Files: []File{f.file(holder+".wav", content)}, Shares: shares})
	f.check(err)
	return grants
}

func share(owner string, recipients ...string) Share {
	return Share{Account: Account{Owner: owner}, Recipients: recipients}
}

func (f *fixture) read(token crypto.Token) []byte {
	f.t.Helper()
	link, err := f.Resolve(token)
	f.check(err)
	r, err := f.Open(link)
	f.check(err)
	defer r.Close()
	content, err := io.ReadAll(r)
	f.check(err)
	return content
}

func (f *fixture) files() []string {
	stored, _ := filepath.Glob(filepath.Join(f.opts.Dir, "media/*/*"))
	temporary, _ := filepath.Glob(filepath.Join(f.opts.Dir, "tmp/*"))
	return append(stored, temporary...)
}

func (f *fixture) entries() (entries []Entry) {
	for e, err := range f.List() {
		f.check(err)
		entries = append(entries, e)
	}
	return entries
}

var clip = testenv.WAV(200_000, 1)

func TestOneCopyForEachOwner(t *testing.T) {
	f := newFixture(t)
	first := f.commit("first", clip, share("a", "b", "c"))[0]
	again := f.commit("again", clip, share("a", "d"))[0]
	if len(f.files()) != 1 {
		t.Errorf("one owner has %d copies", len(f.files()))
	}
	f.commit("other", clip, share("z", "b"))
	if len(f.files()) != 2 {
		t.Errorf("two owners have %d copies", len(f.files()))
	}
	f.check(f.Abort("first"))
	if _, err := f.Resolve(first.Tokens[0][0]); !errors.Is(err, ErrUnknownLink) {
		t.Errorf("an aborted link gives %v", err)
	}
	if e := f.entries(); len(e) != 2 || e[0].Name != "again.wav" || !bytes.Equal(f.read(again.Tokens[0][0]), clip) {
		t.Errorf("left: %+v", e)
	}
}

func TestDamagedCopyIsNotReused(t *testing.T) {
	f := newFixture(t)
	f.commit("first", clip, share("a", "b"))
	blob := testenv.Read(t, f.files()[0])
	blob[1000] ^= 1
	f.check(os.WriteFile(f.files()[0], blob, 0o600))
	if !bytes.Equal(f.read(f.commit("again", clip, share("a", "b"))[0].Tokens[0][0]), clip) {
		t.Error("the new link does not give the file")
	}
}

func TestNothingSecretIsOnDisk(t *testing.T) {
	f := newFixture(t)
	token := f.commit("m", clip, share("a", "b"))[0].Tokens[0][0]
	for _, path := range append(f.files(), filepath.Join(f.opts.Dir, catalogName)) {
		for _, secret := range []string{string(token), string(clip[5000:5032]), "AGE-SECRET"} {
			if bytes.Contains(testenv.Read(t, path), []byte(secret)) {
				t.Errorf("%s holds %q", path, secret)
			}
		}
	}
}

func TestMediaWithNoLinkIsFreedOnRelease(t *testing.T) {
	f := newFixture(t)
	tokens := f.commit("m", clip, share("a", "b"))[0].Tokens[0]
	f.check(f.Withdraw(tokens))
	if len(f.files()) != 1 {
		t.Fatal("held media was freed")
	}
	f.check(f.Release("m"))
	link, err := f.Resolve(tokens[0])
	f.check(err)
	if len(f.files()) != 0 || len(f.entries()) != 0 || link.Ended != Undelivered {
		t.Errorf("files %v, link %+v", f.files(), link)
	}
}

func TestQuotaIsDecidedForEachShare(t *testing.T) {
	f := newFixture(t)
	tight, roomy := share("a", "a"), share("b", "b")
	tight.Quota, roomy.Quota = int64(len(clip))-1, int64(len(clip))
	for range 2 { // the same file again takes no room
		if g := f.commit("m", clip, tight, roomy); g[0].Full == nil || g[1].Full != nil {
			t.Fatalf("got %+v", g)
		}
	}
	if g := f.commit("n", clip[:100], roomy); g[0].Full == nil || len(f.files()) != 1 {
		t.Errorf("got %+v and %v", g, f.files())
	}
}

func TestStartUpClearsWhatACrashLeft(t *testing.T) {
	f := newFixture(t)
	f.file("arriving", clip)
	placed := f.file("placed", clip).Upload
	f.check(f.update(func(t *txn) { trash.add(t, placed.id) }))
	f.check(f.blobs.place(placed))
	f.Close()
	f.open()
	if len(f.files()) != 0 {
		t.Errorf("left: %v", f.files())
	}
}

func TestAccessAddsUpAndSurvivesARestart(t *testing.T) {
	f := newFixture(t)
	link, err := f.Resolve(f.commit("m", clip, share("a", "b"))[0].Tokens[0][0])
	f.check(err)
	f.Record(link, Access{Opened: 1, Played: []Range{{5, 8}, {0, 2}}})
	f.entries()
	f.Record(link, Access{Opened: 1, Downloads: 1, Played: []Range{{1, 3}, {9, 9}}})
	f.Close()
	f.open()
	got := f.entries()[0].Links[0].Access
	if got.Opened != 2 || got.Downloads != 1 || !slices.Equal(got.Played, []Range{{0, 3}, {5, 8}}) || got.First.IsZero() {
		t.Errorf("got %+v", got)
	}
}

func TestRefusesToOpen(t *testing.T) {
	otherKey, _ := crypto.NewKey()
	for want, spoil := range map[string]func(f *fixture){
		"is missing, and the store": func(f *fixture) { os.Remove(f.opts.KeyFile) },
		"is not the key":            func(f *fixture) { os.WriteFile(f.opts.KeyFile, otherKey.Marshal(), 0o600) },
		"there is data beside it":   func(f *fixture) { os.Remove(filepath.Join(f.opts.Dir, catalogName)) },
		"in use by another":         func(f *fixture) { f.open() },
		"has format 99": func(f *fixture) {
			f.open()
			f.db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte(metaBucket)).Put([]byte("format"), []byte("99")) })
			f.Close()
		},
	} {
		f := newFixture(t)
		f.commit("m", clip, share("a", "b"))
		f.Close()
		spoil(f)
		before, _ := os.ReadFile(f.opts.KeyFile)
		_, err := Open(f.opts)
		after, _ := os.ReadFile(f.opts.KeyFile)
		if err == nil || !strings.Contains(err.Error(), want) || !bytes.Equal(before, after) || len(f.files()) != 1 {
			t.Errorf("got %v, want %q and no change", err, want)
		}
	}
}
