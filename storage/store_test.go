package storage

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cmmail/crypto"
	"cmmail/internal/testenv"
)

var clip = testenv.WAV(200_000, 1)

func TestOneCopyForEachOwner(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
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
	})
}

func TestDamagedCopyIsNotReused(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
		f.commit("first", clip, share("a", "b"))
		blob := f.blob(f.files()[0])
		blob[1000] ^= 1
		f.overwrite(f.files()[0], blob)
		if !bytes.Equal(f.read(f.commit("again", clip, share("a", "b"))[0].Tokens[0][0]), clip) {
			t.Error("the new link does not give the file")
		}
	})
}

func TestNothingSecretIsStored(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
		token := f.commit("m", clip, share("a", "b"))[0].Tokens[0][0]
		rows := filepath.Join(t.TempDir(), "rows")
		f.check(f.db.Snapshot(rows, slices.Concat(contents, transient, []string{metaTable})))
		stored := append(f.blob(f.files()[0]), testenv.Read(t, rows)...)
		for _, secret := range []string{string(token), string(clip[5000:5032]), "AGE-SECRET"} {
			if bytes.Contains(stored, []byte(secret)) || !bytes.Contains(stored, []byte("m.wav")) {
				t.Errorf("the store holds %q, or was not read", secret)
			}
		}
	})
}

func TestMediaWithNoLinkIsFreedOnRelease(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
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
	})
}

func TestQuotaIsDecidedForEachShare(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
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
	})
}

func TestStartUpClearsWhatACrashLeft(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
		f.file("arriving", clip)
		placed := f.file("placed", clip).Upload
		f.check(f.update(func(t *txn) { arrivalTable.Put(t, placed.id, f.process) }))
		f.arriving.Store(placed.id, true)
		f.check(f.blobs.Put(blobName(placed.id), placed.path))
		if f.check(f.tidy(true)); !slices.Contains(f.files(), blobName(placed.id)) {
			t.Error("a blob that is on its way in was deleted")
		}
		f.Close()
		f.open()
		f.check(f.tidy(false))
		if len(f.files()) != 0 {
			t.Errorf("left: %v", f.files())
		}
	})
}

func TestAccessAddsUpAndSurvivesARestart(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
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
	})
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
			f.update(func(t *txn) { t.setMeta(metaFormat, "99") })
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
