package storage

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// twoNodes have a key file each.
func twoNodes(t *testing.T) (a, b *fixture) {
	t.Parallel()
	opts := backEnd{"postgres", "s3"}.options(t)
	opts.Policy, opts.Serves = oldestFirst{}, true
	a = openFixture(t, opts)
	opts.Dir = t.TempDir()
	opts.KeyFile = filepath.Join(opts.Dir, "key")
	a.check(a.shareKey(opts.KeyFile))
	return a, openFixture(t, opts)
}

// fallSilent makes a node look dead to the others, though it can still act.
func (f *fixture) fallSilent() {
	f.stop()
	f.background.Wait()
	f.check(f.update(func(t *txn) {
		n := nodeTable.Need(t, f.process.Node)
		n.Until = time.Now().Add(-time.Second)
		nodeTable.Put(t, f.process.Node, n)
	}))
}

func expired(owner string) Share {
	s := share(owner, "b")
	s.Expires = time.Now().Add(-time.Hour)
	return s
}

func (f *fixture) evictAll() (count int) {
	f.check(f.EvictAll(func(Sending) error { count++; return nil }))
	return count
}

func TestRacingNodesCannotOvershootAQuota(t *testing.T) {
	a, b := twoNodes(t)
	limited := share("a", "b")
	limited.Quota = 5500
	var granted atomic.Int32
	var racing sync.WaitGroup
	for i := range 20 {
		racing.Go(func() {
			if []*fixture{a, b}[i%2].commit("", bytes.Repeat([]byte{byte(i)}, 1000), limited)[0].Full == nil {
				granted.Add(1)
			}
		})
	}
	racing.Wait()
	if usage, err := b.Usage(); err != nil || granted.Load() != 5 || usage[0].Bytes != 5000 || len(a.files()) != 5 {
		t.Errorf("%d granted, %v, %v, %v", granted.Load(), usage, err, a.files())
	}
}

func TestOneNodeLeavesAloneWhatAnotherNeeds(t *testing.T) {
	a, b := twoNodes(t)
	token := a.commit("queued", clip, expired("a"))[0].Tokens[0][0]
	ours, _ := a.Holders()
	if theirs, err := b.Holders(); err != nil || theirs != nil || !slices.Equal(ours, []string{"queued"}) || b.evictAll() > 0 {
		t.Fatalf("holders %v and %v, %v", ours, theirs, err)
	}
	reader, err := a.Open(a.link(token))
	a.check(errors.Join(err, a.Release("queued")))
	if b.evictAll() > 0 {
		t.Fatal("media was evicted while it was being streamed")
	}
	a.check(errors.Join(reader.Close(), a.announce()))
	a.check(a.Backup(new(bytes.Buffer), false, func(int64, int64) error {
		if b.evictAll() != 1 || len(b.list(mediaFolder)) != 1 {
			t.Error("it was not evicted, or its blob went during another node's backup")
		}
		return nil
	}))
	if len(b.files()) > 0 {
		t.Error("its blob stayed after the backup")
	}
}

func TestADeadNodesWorkIsTakenOver(t *testing.T) {
	a, b := twoNodes(t)
	media := a.link(a.commit("queued", clip, expired("a"))[0].Tokens[0][0]).Media.ID
	work, err := a.OpenWorkpiece(media)
	a.check(errors.Join(err, a.addPart(work, "first")))
	upload := a.file("arriving", clip).Upload
	a.arriving.Store(upload.id, true)
	a.check(errors.Join(a.update(func(t *txn) { arrivalTable.Put(t, upload.id, a.process) }), a.blobs.Put(blobName(upload.id), upload.path)))
	state := func() (leads bool, jobs, blobs int) {
		leads, err := b.Leads("sweep")
		waiting, listErr := b.Unconverted(nil, 10)
		b.check(errors.Join(err, listErr, b.tidy(false)))
		return leads, len(waiting), len(b.list(mediaFolder))
	}
	a.Leads("sweep")
	_, err = b.OpenWorkpiece(media)
	if leads, jobs, blobs := state(); leads || jobs != 0 || blobs != 2 || !errors.Is(err, ErrLeased) || b.ForgetNode(a.process.Node) == nil {
		t.Fatalf("while it lives: %v, %d jobs, %d blobs, %v", leads, jobs, blobs, err)
	}

	a.fallSilent()
	if leads, jobs, blobs := state(); !leads || jobs != 1 || blobs != 1 {
		t.Fatalf("once it is dead: %v, %d jobs, %d blobs", leads, jobs, blobs)
	}
	next, err := b.OpenWorkpiece(media)
	b.check(err)
	landing := a.update(func(t *txn) { t.land([]string{upload.id}) })
	if !errors.Is(a.addPart(work, "late"), ErrLeased) || !errors.Is(work.Advance(0, true), ErrLeased) || !errors.Is(landing, errTakenForDead) {
		t.Error("a node went on with work that it had lost")
	}
	if b.check(b.addPart(next, "second")); len(b.partFiles()) != 2 || b.evictAll() > 0 {
		t.Errorf("parts: %v; or a dead node's hold has lapsed", b.partFiles())
	}
	if b.check(b.ForgetNode(a.process.Node)); b.evictAll() != 1 {
		t.Error("a forgotten node still holds media")
	}
}

func TestRotationWaitsForEveryNode(t *testing.T) {
	a, b := twoNodes(t)
	nothing := func() error { return nil }
	if err := a.RotateKey(nothing); err == nil || !strings.Contains(err.Error(), b.opts.Dir) {
		t.Fatal("with a node behind:", err)
	}
	if err := b.RotateKey(nothing); err == nil || !strings.Contains(err.Error(), "another node has begun") {
		t.Fatal("a second rotation:", err)
	}
	sending := a.commit("", clip, share("a", "b"))[0].Sendings[0]
	_, err := b.NewLink(sending, "c") // with the old key alone
	b.check(errors.Join(err, b.Close(), os.WriteFile(b.opts.KeyFile, testenv.Read(t, a.opts.KeyFile), 0o600)))
	b.open()
	b.check(errors.Join(b.FollowRotation(nothing), b.announce(), a.RotateKey(nothing), a.Close()))
	a.open()
	for _, f := range []*fixture{a, b} {
		if token, err := f.NewLink(sending, "d"); err != nil || !bytes.Equal(f.read(token), clip) || a.Key().IsRotating() {
			t.Error(err)
		}
	}
}

func TestANodeThatIsSetUpWronglyIsRefused(t *testing.T) {
	a, b := twoNodes(t)
	other := backEnd{"postgres", "s3"}.options(t)
	for want, spoil := range map[string]func(*Options){
		"a data_dir of its own":          func(o *Options) { o.Dir = b.opts.Dir },
		"copy it from a backup or anoth": func(o *Options) { o.KeyFile += "-missing" },
		"the same store.blobs":           func(o *Options) { o.Blobs = "" },
		"is of another store":            func(o *Options) { o.Catalog = other.Catalog },
		"password authentication failed": func(o *Options) { o.CatalogPassword = "wrong" },
		"the bucket media at":            func(o *Options) { o.S3.SecretKey = "wrong" },
		"connection refused":             func(o *Options) { o.Catalog = "postgres://cmmail@" + testenv.FreeAddress() + "/cmmail" },
	} {
		opts := a.opts
		opts.Dir = t.TempDir()
		spoil(&opts)
		if _, err := Open(opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if nodes, err := a.Nodes(); err != nil || len(nodes) != 2 || a.probeBlobs() != nil {
		t.Errorf("those that were refused have left a trace: %v, %v", nodes, err)
	}
	b.check(errors.Join(b.Close(), testenv.SQL(b.opts.Catalog, "UPDATE cmmail_schema SET version = 99")))
	if _, err := Open(b.opts); err == nil || !strings.Contains(err.Error(), "schema version 99") {
		t.Error("a newer schema:", err)
	}
}

func TestANodeThatSleptThroughAMigrationAcceptsNothing(t *testing.T) {
	for _, what := range []string{"catalog", "blobs"} {
		t.Run(what, func(t *testing.T) {
			a, b := twoNodes(t)
			b.fallSilent()
			to, elsewhere := a.opts, backEnd{"postgres", "s3"}.options(t)
			if a.Store.opts.Serves = false; what == "catalog" {
				to.Catalog = elsewhere.Catalog
			} else {
				to.Blobs = elsewhere.Blobs
			}
			from := a.opts
			a.moveTo(to)
			if _, err := b.Commit(Batch{Files: []File{b.file("late", clip)}, Shares: []Share{share("a", "b")}}); !errors.Is(err, ErrUnavailable) || a.entries() != nil {
				t.Error("got", err)
			}
			a.check(a.Close())
			from.Migrating = true
			if _, err := openFixture(t, from).Migrate(to, quietly); err != nil {
				t.Error("a migration that is done, run again:", err)
			}
		})
	}
}

func TestNothingIsAcceptedUnderABareMountPoint(t *testing.T) {
	f := openFixture(t, backEnd{blobs: "file"}.options(t))
	f.stop() // as if the probe had not come round yet
	f.background.Wait()
	folder := f.blobs.Locate("")
	f.check(errors.Join(os.Rename(folder, folder+".away"), os.Mkdir(folder, 0o700)))
	if _, err := f.Commit(Batch{Files: []File{f.file("m", clip)}, Shares: []Share{share("a", "b")}}); !errors.Is(err, ErrUnavailable) || f.entries() != nil {
		t.Error("got", err)
	}
}
