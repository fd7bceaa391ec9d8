package storage

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"cmmail/crypto"
)

func TestStartUpClearsWhatACrashLeft(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		f.file("spooled", clip)
		stored := f.file("stored", clip).Upload
		f.storeWithoutRecord(stored)

		f.check(f.cleanUp(true))
		if !slices.Contains(f.files(), blobName(stored.id)) {
			t.Error("a blob that is on its way in was deleted")
		}

		f.restart()
		f.check(f.cleanUp(false))
		if len(f.files()) != 0 {
			t.Errorf("left: %v", f.files())
		}
	})
}

func TestRefusesToOpen(t *testing.T) {
	spoilers := map[string]func(f *fixture){
		"is missing, and the store": func(f *fixture) {
			f.check(os.Remove(f.opts.KeyFile))
		},
		"is not the key": func(f *fixture) {
			other, err := crypto.NewKey()
			f.check(err)
			f.check(os.WriteFile(f.opts.KeyFile, other.Marshal(), 0o600))
		},
		"there is data beside it": func(f *fixture) {
			f.check(os.Remove(f.opts.catalogFile()))
		},
		"in use by another": (*fixture).open,
		"has format 99": func(f *fixture) {
			f.open()
			f.check(f.update(func(t *txn) { t.setMeta(metaFormat, "99") }))
			f.check(f.Close())
		},
	}
	for want, spoil := range spoilers {
		f := newFixture(t)
		f.send("m", clip, share("a", "b"))
		f.check(f.Close())
		spoil(f)

		keyBefore, _ := os.ReadFile(f.opts.KeyFile)
		_, err := Open(f.opts)
		keyAfter, _ := os.ReadFile(f.opts.KeyFile)
		if !says(err, want) || !bytes.Equal(keyBefore, keyAfter) || len(f.files()) != 1 {
			t.Errorf("got %v, want %q and no change", err, want)
		}
	}
}

func TestNothingIsAcceptedUnderABareMountPoint(t *testing.T) {
	f := openFixture(t, backEnd{blobs: "file"}.options(t))
	f.stopBackground() // The probe must not notice first.
	folder := f.blobs.Locate("")
	f.check(os.Rename(folder, folder+".away"))
	f.check(os.Mkdir(folder, 0o700))

	if err := f.tryCommit(share("a", "b")); !errors.Is(err, ErrUnavailable) || f.entries() != nil {
		t.Error("got", err)
	}
}
