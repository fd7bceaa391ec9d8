package storage

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// A mailedLink is a link as it was before any damage.
type mailedLink struct {
	token   crypto.Token
	content []byte
	privacy Privacy
	ended   bool
}

// newMemoryFixture has a store in which a sync costs nothing, if there is such a place.
func newMemoryFixture(t *testing.T) *fixture {
	opts := embedded.options(t)
	opts.Dir = otherFileSystem(t)
	opts.KeyFile = filepath.Join(opts.Dir, keyName)
	return openFixture(t, opts)
}

// fill sends files with every kind of privacy, and then withdraws some.
func (f *fixture) fill(files int) []mailedLink {
	var links []mailedLink
	for i := range files {
		s := share(fmt.Sprint("owner", i%3), "b", "c")
		s.Privacy = []Privacy{ForAnyone, ForRecipient, Sealed, ForAnyone}[i%4]
		content := fmt.Append(nil, "file ", i)
		for _, tokens := range f.commit("", content, s)[0].Tokens {
			links = append(links, mailedLink{token: tokens[0], content: content, privacy: s.Privacy})
		}
	}

	w, err := f.OpenWorkpiece(f.link(links[0].token).Media.ID)
	f.check(err)
	f.check(errors.Join(f.addPart(w, "one"), f.addPart(w, "two"), w.Close()))
	for i, entry := range f.entries() {
		switch i % 5 {
		case 1:
			f.check(f.Revoke(entry.ID, entry.Links[0].ID))
			links[2*i].ended = true
		case 2:
			f.check(f.Delete(entry.ID))
			links[2*i].ended = true
			links[2*i+1].ended = true
		}
	}
	return links
}

// repair returns what a repair has said. A second one must find nothing more to do.
func (f *fixture) repair() string {
	f.t.Helper()
	blobs := append(f.list(mediaFolder), f.list(partFolder)...)
	said := f.checkText(true)
	f.check(f.Ready())
	if again := f.checkText(true); again != "" {
		f.t.Errorf("after %s a second repair finds %s", said, again)
	}
	f.check(f.cleanUp(true))
	if left := append(f.list(mediaFolder), f.list(partFolder)...); !slices.Equal(left, blobs) {
		f.t.Errorf("after %s %d of %d blobs are left", said, len(left), len(blobs))
	}
	return said
}

// countLost fails if a link allows more than it did, and returns how many have stopped working.
func (f *fixture) countLost(links []mailedLink) (lost int) {
	f.t.Helper()
	for i, mailed := range links {
		link, err := f.Resolve(mailed.token)
		if !errors.Is(err, ErrUnknownLink) {
			f.check(err)
		}
		switch {
		case err != nil || link.Ended != "":
			if !mailed.ended {
				lost++
			}
		case mailed.ended || link.Sending.Privacy != mailed.privacy:
			f.t.Errorf("link %d allows more than it did", i)
		case !bytes.Equal(f.read(mailed.token), mailed.content):
			f.t.Errorf("link %d leads to another file", i)
		}
	}
	return lost
}

func (f *fixture) overwriteCatalog(offset int, content []byte) {
	file, err := os.OpenFile(f.opts.catalogFile(), os.O_WRONLY, 0)
	f.check(err)
	_, err = file.WriteAt(content, int64(offset))
	f.check(errors.Join(err, file.Close()))
}

// withEveryPageLost opens a copy of a closed store for each page of its catalog, and overwrites that
// page, before or after. It calls test where a check finds that.
func withEveryPageLost(t *testing.T, original Options, test func(*fixture)) {
	content, err := os.ReadFile(original.catalogFile())
	if err != nil {
		t.Fatal(err)
	}
	pageSize := os.Getpagesize()
	random := rand.NewChaCha8([32]byte{1})
	for id := range (len(bytes.TrimRight(content, "\x00")) + pageSize - 1) / pageSize {
		f := &fixture{t: t, opts: original}
		f.opts.Dir = otherFileSystem(t)
		f.check(os.CopyFS(f.opts.Dir, os.DirFS(original.Dir)))
		page := make([]byte, pageSize)
		if id%2 == 0 {
			random.Read(page)
		}

		// A store of format 1 would be upgraded when it is opened.
		whileOpen := id%3 == 0 && !bytes.Contains(content, []byte("format1"))
		if whileOpen {
			f.open()
		}
		f.overwriteCatalog(id*pageSize, page)
		if !whileOpen {
			f.open()
		}
		if strings.Contains(f.checkText(false), "is damaged") {
			if !errors.Is(f.Ready(), ErrUnavailable) {
				t.Errorf("the store counts as ready")
			}
			test(f)
		}
		f.check(f.Close())
		if t.Failed() {
			t.Fatal("that was page", id)
		}
	}
}

func TestNoLostPageDeletesABlobOrWidensAccess(t *testing.T) {
	t.Parallel()
	original := newMemoryFixture(t)
	links := original.fill(12)
	original.check(original.Close())

	losses := 0
	withEveryPageLost(t, original.opts, func(f *fixture) {
		said := f.repair()
		if f.countLost(links) > 0 {
			losses++
			if !strings.Contains(said, "no longer work") && !strings.Contains(said, "of its links") {
				t.Errorf("links are gone, and the repair has said %s", said)
			}
		}
		if id := f.link(f.send("", clip, share("new", "b"))).Sending.ID; id <= fmt.Sprintf("%08x", 12) {
			t.Errorf("the id %s is used again", id)
		}
	})
	if losses == 0 {
		t.Error("no page had any links")
	}
}

func TestAWithdrawalIsNeverTheLastCommit(t *testing.T) {
	t.Parallel()
	original := newMemoryFixture(t)
	links := original.fill(1)
	entry := original.entries()[0]
	original.check(original.Revoke(entry.ID, entry.Links[0].ID))
	links[0].ended = true
	original.check(original.Close())

	// All tables of so small a store are in one page, so its repair needs the commit before.
	withEveryPageLost(t, original.opts, func(f *fixture) {
		said := f.repair()
		if f.countLost(links) > 0 {
			t.Error("a link is lost:", said)
		}
	})
}

// lose acts as a repair that could not save some tables.
func (f *fixture) lose(names ...string) string {
	var notes []string
	f.check(f.update(func(t *txn) {
		t.clearTables(names...)
		notes = t.mendCatalog(catalog.Loss{Tables: names}, nil)
	}))
	return strings.Join(notes, "\n") + f.repair()
}

func TestWhatALostTableCosts(t *testing.T) {
	t.Parallel()
	for table, want := range map[string]struct {
		said      string
		lostLinks int
	}{
		tables.Media.Name:        {said: "its links still open it"},
		tables.Parts.Name:        {said: "has lost its record, and is kept"},
		tables.SendingLinks.Name: {},
		tables.MediaUses.Name:    {},
		metaTable:                {},
		tables.Owners.Name:       {said: "in their outbox: owner0, owner1"},
		tables.Links.Name:        {said: `sending 00000001 (".wav" of owner0) has lost 2 of its links`, lostLinks: 5},
		tables.Sendings.Name:     {said: "sending 00000001 of owner0 is gone, and its links no longer work", lostLinks: 5},
	} {
		f := newMemoryFixture(t)
		links := f.fill(4)
		said := f.lose(table)
		if lost := f.countLost(links); lost != want.lostLinks || !strings.Contains(said, want.said) {
			t.Errorf("without %s, %d links are lost, and the repair has said %s", table, lost, said)
		}

		// Each file still has an owner, who can withdraw it.
		for _, entry := range f.entries() {
			f.check(f.Delete(entry.ID))
		}
		if lost := f.countLost(links); lost != 5 || len(f.list(mediaFolder)) > 0 {
			t.Errorf("without %s, %d links end, and %v stay", table, lost, f.list(mediaFolder))
		}
	}
}

func TestALostSettingLeavesNoTokenThatCannotBeWithdrawn(t *testing.T) {
	t.Parallel()
	f := newMemoryFixture(t)
	sessions := extraTable(tables.Sessions)
	f.check(f.update(func(t *txn) {
		sessions.Put(t, "api", extraRecord{Kind: "api", Owner: "a"})
		sessions.Put(t, "login", extraRecord{Kind: "session", Owner: "a", Ends: time.Unix(1, 0)})
		tables.Index(tables.SessionEnds).Add(t, "0", "lost")
	}))
	f.lose(tables.Owners.Name)
	f.check(f.view(func(tx *txn) {
		got := fmt.Sprint(sessions.KeysUnder(tx, ""), tables.Index(tables.SessionEnds).Under(tx))
		if got != "[login] [[000000000001 login]]" {
			t.Error("left:", got)
		}
	}))
}

func TestADamagedRowInPostgreSQLFailsOnlyWhatNeedsIt(t *testing.T) {
	t.Parallel()
	f := openFixture(t, postgresAndFolder.options(t))
	links := f.fill(4)
	damage := func(table, key string) {
		f.check(catalog.DatabaseOf(f.db).Update(func(tx catalog.Tx) error {
			stored, _, err := tx.Get(table, key)
			f.check(err)
			stored = slices.Clone(stored)
			stored[0] ^= 1
			return tx.Put(table, key, stored)
		}))
	}

	damage(string(linkTable), links[0].token.ID())
	if _, err := f.Resolve(links[0].token); !errors.Is(err, ErrUnavailable) || f.countLost(links[1:]) > 0 {
		t.Error("got", err)
	}
	said := f.repair()
	if f.countLost(links) != 1 || !strings.Contains(said, "has lost 1 of its links") {
		t.Error(said)
	}

	damage(metaTable, metaKey)
	f.restart()
	said = f.repair()
	if f.countLost(links) != 1 {
		t.Error(said)
	}
}
