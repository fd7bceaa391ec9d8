package storage

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/internal/testenv"
)

// twoNodes returns two servers of one store, each with a key file of its own.
func twoNodes(t *testing.T) (a, b *fixture) {
	t.Parallel()
	opts := postgresAndS3.options(t)
	opts.Policy = oldestFirst{}
	opts.Serves = true
	a = openFixture(t, opts)

	opts.Dir = t.TempDir()
	opts.KeyFile = filepath.Join(opts.Dir, "key")
	a.check(a.shareKey(opts.KeyFile))
	return a, openFixture(t, opts)
}

// fallSilent makes a node look dead to the others, though it can still act.
func (f *fixture) fallSilent() {
	f.stopBackground()
	nodes := catalog.Table[map[string]any](tables.Nodes.Name)
	f.check(f.update(func(t *txn) {
		record := nodes.Need(t, f.nodeID())
		record["until"] = time.Now().Add(-time.Second)
		nodes.Put(t, f.nodeID(), record)
	}))
}

func (f *fixture) holders() []string {
	f.t.Helper()
	holders, err := f.Holders()
	f.check(err)
	return holders
}

func TestRacingNodesCannotOvershootAQuota(t *testing.T) {
	a, b := twoNodes(t)
	limited := share("a", "b")
	limited.Quota = 5500

	var granted atomic.Int32
	var racing sync.WaitGroup
	for i := range 20 {
		node := []*fixture{a, b}[i%2]
		content := bytes.Repeat([]byte{byte(i)}, 1000)
		racing.Go(func() {
			if node.commit("", content, limited)[0].Full == nil {
				granted.Add(1)
			}
		})
	}
	racing.Wait()

	usage, err := b.Usage()
	b.check(err)
	if granted.Load() != 5 || usage[0].Bytes != 5000 || len(a.files()) != 5 {
		t.Errorf("%d granted, %v, %v", granted.Load(), usage, a.files())
	}
}

func TestOneNodeLeavesAloneWhatAnotherNeeds(t *testing.T) {
	a, b := twoNodes(t)
	token := a.send("queued", clip, expiredShare("a"))
	if !slices.Equal(a.holders(), []string{"queued"}) || b.holders() != nil || b.evictAll() > 0 {
		t.Fatalf("holders %v and %v", a.holders(), b.holders())
	}

	reader, err := a.Open(a.link(token))
	a.check(err)
	a.check(a.Release("queued"))
	if b.evictAll() > 0 {
		t.Fatal("media was evicted while it was being streamed")
	}
	a.check(reader.Close())
	a.check(a.member.Announce())

	a.check(a.Backup(io.Discard, false, func(int64, int64) error {
		if b.evictAll() != 1 || len(b.list(mediaFolder)) != 1 {
			t.Error("it was not evicted, or its blob went during another node's backup")
		}
		return nil
	}))
	if len(b.files()) > 0 {
		t.Error("its blob stayed after the backup")
	}
}

// A takeover is how much of another node's work a node gets when it tries.
type takeover struct {
	leads     bool
	jobs      int
	blobsLeft int
}

func (f *fixture) tryTakeover() takeover {
	f.t.Helper()
	leads, err := f.Leads("sweep")
	f.check(err)
	jobs := f.waitingJobs()
	f.check(f.cleanUp(false))
	return takeover{leads: leads, jobs: jobs, blobsLeft: len(f.list(mediaFolder))}
}

func TestADeadNodesWorkIsTakenOver(t *testing.T) {
	a, b := twoNodes(t)
	media := a.link(a.send("queued", clip, expiredShare("a"))).Media.ID
	job := a.openJob(media)
	a.check(a.addPart(job, "first"))
	upload := a.file("arriving", clip).Upload
	a.storeWithoutRecord(upload)
	_, err := a.Leads("sweep")
	a.check(err)

	if _, err := b.OpenWorkpiece(media); !errors.Is(err, ErrLeased) {
		t.Fatal("a live node's job:", err)
	}
	if got := b.tryTakeover(); got != (takeover{blobsLeft: 2}) || b.ForgetNode(a.nodeID()) == nil {
		t.Fatalf("while it lives: %+v, or it was forgotten", got)
	}

	a.fallSilent()
	if got := b.tryTakeover(); got != (takeover{leads: true, jobs: 1, blobsLeft: 1}) {
		t.Fatalf("once it is dead: %+v", got)
	}
	next := b.openJob(media)
	if err := a.update(func(t *txn) { t.endArrivals([]string{upload.id}) }); !errors.Is(err, errTakenForDead) {
		t.Error("a node went on with an upload that it had lost:", err)
	}
	if !errors.Is(a.addPart(job, "late"), ErrLeased) || !errors.Is(job.Advance(0, true), ErrLeased) {
		t.Error("a node went on with a job that it had lost")
	}

	b.check(b.addPart(next, "second"))
	if len(b.list(partFolder)) != 2 || b.evictAll() > 0 {
		t.Errorf("parts: %v; or a dead node's hold has lapsed", b.list(partFolder))
	}
	b.check(b.ForgetNode(a.nodeID()))
	if b.evictAll() != 1 {
		t.Error("a forgotten node still holds media")
	}
}

func TestRotationWaitsForEveryNode(t *testing.T) {
	a, b := twoNodes(t)
	if err := a.RotateKey(nil); !says(err, b.opts.Dir) {
		t.Fatal("with a node behind:", err)
	}
	if err := b.RotateKey(nil); !says(err, "another node has begun") {
		t.Fatal("a second rotation:", err)
	}

	// The node that has only the old key can still use what the other one stores.
	sending := a.commit("", clip, share("a", "b"))[0].Sendings[0]
	_, err := b.NewLink(sending, "c")
	b.check(err)

	b.check(os.WriteFile(b.opts.KeyFile, testenv.Read(t, a.opts.KeyFile), 0o600))
	b.restart()
	b.check(b.FollowRotation(nil))
	b.check(b.member.Announce())
	a.check(a.RotateKey(nil))
	a.restart()

	if a.Key().IsRotating() {
		t.Error("the rotation is not finished")
	}
	for _, f := range []*fixture{a, b} {
		token, err := f.NewLink(sending, "d")
		if err != nil || !bytes.Equal(f.read(token), clip) {
			t.Error("a new link does not give the file:", err)
		}
	}
}

func TestANodeThatIsSetUpWronglyIsRefused(t *testing.T) {
	a, b := twoNodes(t)
	otherCatalog := postgresAndS3.options(t).Catalog
	deadCatalog := "postgres://cmmail@" + testenv.FreeAddress() + "/cmmail"
	spoilers := map[string]func(*Options){
		"a data_dir of its own":          func(o *Options) { o.Dir = b.opts.Dir },
		"copy it from a backup or anoth": func(o *Options) { o.KeyFile += "-missing" },
		"the same store.blobs":           func(o *Options) { o.Blobs = "" },
		"is of another store":            func(o *Options) { o.Catalog = otherCatalog },
		"password authentication failed": func(o *Options) { o.CatalogPassword = "wrong" },
		"the bucket media at":            func(o *Options) { o.S3.SecretKey = "wrong" },
		"connection refused":             func(o *Options) { o.Catalog = deadCatalog },
	}
	for want, spoil := range spoilers {
		opts := a.opts
		opts.Dir = t.TempDir()
		spoil(&opts)
		if _, err := Open(opts); !says(err, want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if nodes, err := a.Nodes(); err != nil || len(nodes) != 2 || a.probeBlobs() != nil {
		t.Errorf("those that were refused have left a trace: %v, %v", nodes, err)
	}

	b.check(b.Close())
	b.check(testenv.SQL(b.opts.Catalog, "DROP TABLE cmmail_observed"))
	b.check(testenv.SQL(b.opts.Catalog, "UPDATE cmmail_schema SET version = 1"))
	upgraded, err := Open(b.opts)
	b.check(err)
	b.check(upgraded.Close())
	b.check(testenv.SQL(b.opts.Catalog, "DELETE FROM cmmail_observed"))

	b.check(testenv.SQL(b.opts.Catalog, "UPDATE cmmail_schema SET version = 99"))
	if _, err := Open(b.opts); !says(err, "schema version 99") {
		t.Error("a newer schema:", err)
	}
}

func TestANodeThatSleptThroughAMigrationAcceptsNothing(t *testing.T) {
	for _, what := range []string{"catalog", "blobs"} {
		t.Run(what, func(t *testing.T) {
			a, b := twoNodes(t)
			b.fallSilent()
			from := a.opts
			to := a.opts
			if what == "catalog" {
				to.Catalog = postgresAndS3.options(t).Catalog
			} else {
				to.Blobs = postgresAndS3.options(t).Blobs
			}
			a.Store.opts.Serves = false
			a.moveTo(to)

			if err := b.tryCommit(share("a", "b")); !errors.Is(err, ErrUnavailable) || a.entries() != nil {
				t.Error("got", err)
			}

			a.check(a.Close())
			from.Migrating = true
			if _, err := openFixture(t, from).Migrate(to, nil); err != nil {
				t.Error("a migration that is done, run again:", err)
			}
		})
	}
}
