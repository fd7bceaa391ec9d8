package storage

import (
	"bytes"
	"errors"
	"slices"
	"testing"
)

func TestOneCopyForEachOwner(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		first := f.send("first", clip, share("a", "b", "c"))
		again := f.send("again", clip, share("a", "d"))
		if len(f.files()) != 1 {
			t.Errorf("one owner has %d copies", len(f.files()))
		}
		f.send("other", clip, share("z", "b"))
		if len(f.files()) != 2 {
			t.Errorf("two owners have %d copies", len(f.files()))
		}

		f.check(f.Abort("first"))
		if _, err := f.Resolve(first); !errors.Is(err, ErrUnknownLink) {
			t.Errorf("an aborted link gives %v", err)
		}
		if e := f.entries(); len(e) != 2 || e[0].Name != "again.wav" || !bytes.Equal(f.read(again), clip) {
			t.Errorf("left: %+v", e)
		}
	})
}

func TestDamagedCopyIsNotReused(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		f.send("first", clip, share("a", "b"))
		name := f.files()[0]
		damaged := f.blob(name)
		damaged[1000] ^= 1
		f.overwrite(name, damaged)

		again := f.send("again", clip, share("a", "b"))
		if !bytes.Equal(f.read(again), clip) {
			t.Error("the new link does not give the file")
		}
	})
}

func TestNothingSecretIsStored(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		token := f.send("m", clip, share("a", "b"))
		stored := f.blob(f.files()[0])
		f.check(f.view(func(t *txn) {
			for _, table := range slices.Concat(durableTables, transientTables, []string{metaTable}) {
				t.Fail(t.Tx.Scan(table, "", "", func(key string, value []byte) bool {
					stored = slices.Concat(stored, []byte(key), value)
					return true
				}))
			}
		}))

		if !bytes.Contains(stored, []byte("m.wav")) {
			t.Fatal("the catalog was not read")
		}
		for _, secret := range []string{string(token), string(clip[5000:5032]), "AGE-SECRET"} {
			if bytes.Contains(stored, []byte(secret)) {
				t.Errorf("the store holds %q", secret)
			}
		}
	})
}

func TestMediaWithNoLinkIsFreedOnRelease(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		tokens := f.commit("m", clip, share("a", "b"))[0].Tokens[0]
		f.check(f.Withdraw(tokens))
		if len(f.files()) != 1 {
			t.Fatal("held media was freed")
		}

		f.check(f.Release("m"))
		link := f.link(tokens[0])
		if len(f.files()) != 0 || len(f.entries()) != 0 || link.Ended != Undelivered {
			t.Errorf("files %v, link %+v", f.files(), link)
		}
	})
}

func TestQuotaIsDecidedForEachShare(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		tight := share("a", "a")
		tight.Quota = int64(len(clip)) - 1
		roomy := share("b", "b")
		roomy.Quota = int64(len(clip))

		// The second time, the same file takes no more room.
		for range 2 {
			if g := f.commit("m", clip, tight, roomy); g[0].Full == nil || g[1].Full != nil {
				t.Fatalf("got %+v", g)
			}
		}
		if g := f.commit("n", clip[:100], roomy); g[0].Full == nil || len(f.files()) != 1 {
			t.Errorf("got %+v and %v", g, f.files())
		}
	})
}

func TestASpareShareIsGrantedOnlyIfNoOtherWas(t *testing.T) {
	f := newFixture(t)
	tight := share("a", "b")
	tight.Quota = 1
	spare := Share{Spare: true, Recipients: []string{"b"}}

	if g := f.commit("m", clip, tight, spare); g[0].Full == nil || len(g[1].Sendings) != 1 {
		t.Errorf("after a refusal: %+v", g)
	}
	if g := f.commit("n", clip, tight, share("z", "b"), spare); g[2].Sendings != nil {
		t.Errorf("after a grant: %+v", g)
	}
}

func TestASealedShareGetsACopyThatTheServerCannotOpen(t *testing.T) {
	f := newFixture(t)
	sealed := share("a", "c")
	sealed.Privacy = Sealed
	grants := f.commit("m", clip, share("a", "b"), sealed)

	if len(f.files()) != 2 {
		t.Errorf("stored: %v", f.files())
	}
	for i, g := range grants {
		if !bytes.Equal(f.read(g.Tokens[0][0]), clip) {
			t.Errorf("the link of share %d does not give the file", i)
		}
	}
	if _, err := f.OpenSending(grants[1].Sendings[0]); !errors.Is(err, ErrSealed) {
		t.Error("with the server key:", err)
	}
}
