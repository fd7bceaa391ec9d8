package storage

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"cmmail/crypto"
)

// stock fills a store with a little of everything, and returns its tokens.
func (f *fixture) stock() (tokens []crypto.Token) {
	for i := range 5 {
		tokens = append(tokens, f.commit([]string{"", "queued"}[i/4], clip[i:], share("a", "b", "c"))[0].Tokens[0][0])
	}
	f.Record(f.link(tokens[0]), Access{Opened: 2, Played: []Range{{1, 3}}})
	w, err := f.OpenWorkpiece(f.link(tokens[0]).Media.ID)
	f.check(errors.Join(err, f.addPart(w, "segment"), w.Close()))
	return tokens
}

func (f *fixture) moveTo(to Options) Migration {
	f.t.Helper()
	moved, err := f.Migrate(to, quietly)
	f.check(errors.Join(err, f.Close()))
	if _, err := Open(f.opts); err == nil {
		f.t.Fatal("the store can still be used where it was")
	}
	f.opts = to
	f.open()
	return moved
}

func TestAStoreMovesThroughEveryBackEndAndHome(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	home, tokens := f.opts, f.stock()
	entries := func() []Entry {
		all := f.entries()
		for i := range all {
			all[i].HeldAt = ""
		}
		return all
	}
	// Each step changes the catalog, the blobs, or both.
	far, farther := backEnd{"postgres", "s3"}.options(t), backEnd{"postgres", "file"}.options(t)
	for n, step := range [][2]string{{"", far.Blobs}, {far.Catalog, far.Blobs}, {far.Catalog, ""}, {farther.Catalog, farther.Blobs}, {"", ""}, {far.Catalog, ""}, {"", ""}} {
		f.check(f.Delete(f.commit("", clip[100+n:], share("z", "b"))[0].Sendings[0]))
		f.check(f.Delete(f.link(tokens[3]).Sending.ID))
		tokens[3] = f.commit("", clip[3:], share("a", "b"))[0].Tokens[0][0]
		to, before := home, entries()
		to.Catalog, to.Blobs, to.CatalogPassword, to.S3 = step[0], step[1], far.CatalogPassword, far.S3
		f.moveTo(to)
		holders, err := f.Holders()
		faults, checkErr := f.Check(false, quietly)
		if f.check(errors.Join(err, checkErr)); !reflect.DeepEqual(entries(), before) || faults != nil || !slices.Equal(holders, []string{"queued"}) {
			t.Fatalf("at %q: %v, holders %v\n%+v\n%+v", step, faults, holders, before, entries())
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
	f := newFixture(t)
	tokens, to := f.stock(), backEnd{"postgres", "file"}.options(t)
	to.Dir, to.KeyFile = f.opts.Dir, f.opts.KeyFile
	if _, err := f.Migrate(to, func(int64, int64) error { return os.ErrClosed }); !errors.Is(err, os.ErrClosed) || !bytes.Equal(f.read(tokens[0]), clip) {
		t.Fatal("broken off:", err)
	}

	f.Store.opts.Serves = true
	if moved, err := f.Migrate(to, quietly); err != nil || moved.Running == nil || moved.Earlier != 6 || moved.Blobs+moved.Rows > 0 {
		t.Fatalf("while a server runs: %+v, %v", moved, err)
	}
	f.Store.opts.Serves = false

	name := f.files()[0]
	good := f.blob(name)
	f.check(os.WriteFile(strings.TrimPrefix(to.Blobs, "file://")+"/"+name, good[1:], 0o600))
	f.overwrite(name, good[2:])
	if _, err := f.Migrate(to, quietly); err == nil || !strings.Contains(err.Error(), name+" is damaged") {
		t.Fatal("with damage at both ends:", err)
	}
	f.overwrite(name, good)
	from := f.opts
	if moved := f.moveTo(to); moved.Blobs != 1 || moved.Earlier != 5 || len(moved.Unused) != 3 {
		t.Errorf("in the end: %+v", moved)
	}

	// As if it had been killed just before its last step.
	f.check(errors.Join(f.update(func(t *txn) { t.setMeta(metaState, stateArriving) }), f.Close()))
	if _, err := Open(to); !strings.Contains(fmt.Sprint(err), "run cmstore migrate again") {
		t.Fatal(err)
	}
	from.Migrating = true
	old := openFixture(t, from)
	if _, err := old.Migrate(backEnd{}.options(t), quietly); !strings.Contains(fmt.Sprint(err), "moved elsewhere already") {
		t.Error("from a stale store:", err)
	}
	_, err := old.Migrate(to, quietly)
	f.check(err)
	if f.open(); !bytes.Equal(f.read(tokens[0]), clip) {
		t.Error("the link does not work")
	}
}

func TestAMigrationReplacesNoStore(t *testing.T) {
	t.Parallel()
	f, other := newFixture(t), openFixture(t, backEnd{"postgres", "s3"}.options(t))
	token := other.commit("", clip, share("a", "b"))[0].Tokens[0][0]
	for want, to := range map[string][2]string{"has a store in it": {other.opts.Catalog}, "of another store": {"", other.opts.Blobs}, "the same catalog": {}} {
		opts := other.opts
		opts.Dir, opts.KeyFile, opts.Catalog, opts.Blobs = f.opts.Dir, f.opts.KeyFile, to[0], to[1]
		if _, err := f.Migrate(opts, quietly); !strings.Contains(fmt.Sprint(err), want) || !bytes.Equal(other.read(token), clip) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
