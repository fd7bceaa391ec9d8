package storage

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"cmmail/crypto"
)

// A place is where the catalog and the blobs are, as URLs. An empty one means data_dir.
type place struct {
	catalog, blobs string
}

// populate fills a store with a little of everything. The link at index i gives clip[i:].
func (f *fixture) populate() []crypto.Token {
	var tokens []crypto.Token
	for i, holder := range []string{"", "", "", "", "queued"} {
		tokens = append(tokens, f.send(holder, clip[i:], share("a", "b", "c")))
	}
	first := f.link(tokens[0])
	f.Record(first, Access{Opened: 2, Played: []Range{{1, 3}}})

	job := f.openJob(first.Media.ID)
	f.check(f.addPart(job, "segment"))
	f.check(job.Close())
	return tokens
}

// moveTo migrates the store, and opens it in its new place.
func (f *fixture) moveTo(to Options) Migration {
	f.t.Helper()
	moved, err := f.Migrate(to, nil)
	f.check(err)
	f.check(f.Close())
	if _, err := Open(f.opts); err == nil {
		f.t.Fatal("the store can still be used where it was")
	}
	f.opts = to
	f.open()
	return moved
}

// portableEntries leaves out the node's id, which a migration may change.
func (f *fixture) portableEntries() []Entry {
	all := f.entries()
	for i := range all {
		all[i].HeldAt = ""
	}
	return all
}

func TestAStoreMovesThroughEveryBackEndAndHome(t *testing.T) {
	t.Parallel()
	far := postgresAndS3.options(t)
	farther := postgresAndFolder.options(t)
	f := newFixture(t)
	tokens := f.populate()
	to := f.opts
	to.CatalogPassword = far.CatalogPassword
	to.S3 = far.S3

	// Each step changes the catalog, the blobs, or both.
	home := place{}
	steps := []place{
		{blobs: far.Blobs},
		{catalog: far.Catalog, blobs: far.Blobs},
		{catalog: far.Catalog},
		{catalog: farther.Catalog, blobs: farther.Blobs},
		home,
		{catalog: far.Catalog},
		home,
	}
	for n, step := range steps {
		// The store changes between steps, so a place that it comes back to is out of date.
		f.check(f.Delete(f.commit("", clip[100+n:], share("z", "b"))[0].Sendings[0]))
		f.check(f.Delete(f.link(tokens[3]).Sending.ID))
		tokens[3] = f.send("", clip[3:], share("a", "b"))
		before := f.portableEntries()

		to.Catalog = step.catalog
		to.Blobs = step.blobs
		f.moveTo(to)

		if after := f.portableEntries(); !reflect.DeepEqual(after, before) {
			t.Fatalf("at %q:\n%+v\n%+v", step, before, after)
		}
		if faults := f.faults(); faults != nil || !slices.Equal(f.holders(), []string{"queued"}) {
			t.Fatalf("at %q: %v, holders %v", step, faults, f.holders())
		}
		for i, token := range tokens {
			if !bytes.Equal(f.read(token), clip[i:]) {
				t.Errorf("at %q, link %d does not give its file", step, i)
			}
		}
	}
}

func TestAMigrationIsResumedAndVerified(t *testing.T) {
	t.Parallel()
	to := postgresAndFolder.options(t)
	f := newFixture(t)
	token := f.populate()[0]
	from := f.opts
	to.Dir = from.Dir
	to.KeyFile = from.KeyFile

	interrupt := func(int64, int64) error { return os.ErrClosed }
	if _, err := f.Migrate(to, interrupt); !errors.Is(err, os.ErrClosed) || !bytes.Equal(f.read(token), clip) {
		t.Fatal("interrupted:", err)
	}

	f.Store.opts.Serves = true
	moved, err := f.Migrate(to, nil)
	if err != nil || moved.Running == nil || moved.Earlier != 6 || moved.Blobs+moved.Rows > 0 {
		t.Fatalf("while a server runs: %+v, %v", moved, err)
	}
	f.Store.opts.Serves = false

	name := f.files()[0]
	good := f.blob(name)
	f.check(os.WriteFile(filepath.Join(strings.TrimPrefix(to.Blobs, "file://"), name), good[1:], 0o600))
	f.overwrite(name, good[2:])
	if _, err := f.Migrate(to, nil); !says(err, name+" is damaged") {
		t.Fatal("with damage at both ends:", err)
	}
	f.overwrite(name, good)
	if moved := f.moveTo(to); moved.Blobs != 1 || moved.Earlier != 5 || len(moved.Unused) != 3 {
		t.Errorf("in the end: %+v", moved)
	}

	// This is the state of a migration that was killed just before its last step.
	f.check(f.update(func(t *txn) { t.setMeta(metaState, stateArriving) }))
	f.check(f.Close())
	if _, err := Open(to); !says(err, "run cmstore migrate again") {
		t.Fatal(err)
	}

	from.Migrating = true
	old := openFixture(t, from)
	if _, err := old.Migrate(embedded.options(t), nil); !says(err, "moved elsewhere already") {
		t.Error("from a stale store:", err)
	}
	_, err = old.Migrate(to, nil)
	f.check(err)
	f.open()
	if !bytes.Equal(f.read(token), clip) {
		t.Error("the link does not work")
	}
}

func TestAMigrationReplacesNoStore(t *testing.T) {
	t.Parallel()
	other := openFixture(t, postgresAndS3.options(t))
	token := other.send("", clip, share("a", "b"))
	f := newFixture(t)

	refusals := map[string]place{
		"has a store in it": {catalog: other.opts.Catalog},
		"of another store":  {blobs: other.opts.Blobs},
		"the same catalog":  {},
	}
	for want, target := range refusals {
		to := other.opts
		to.Dir = f.opts.Dir
		to.KeyFile = f.opts.KeyFile
		to.Catalog = target.catalog
		to.Blobs = target.blobs
		if _, err := f.Migrate(to, nil); !says(err, want) || !bytes.Equal(other.read(token), clip) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAMigrationLeavesNoQueuedMailBehind(t *testing.T) {
	f := newFixture(t)
	token := f.send("", clip, share("a", "b"))
	entry := filepath.Join(f.opts.Dir, "queue", "1.age")
	f.check(os.Mkdir(filepath.Dir(entry), 0o700))
	f.check(os.WriteFile(entry, nil, 0o600))

	to := embedded.options(t)
	if _, err := f.Migrate(to, nil); !says(err, "mail is waiting in") {
		t.Fatal("with mail in the queue:", err)
	}
	f.check(os.Remove(entry))
	f.moveTo(to)
	if !bytes.Equal(f.read(token), clip) {
		t.Error("the link does not work")
	}
}
