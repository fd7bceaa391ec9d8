package storage

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// queue stores a file as a message does whose first recipient has been served.
func (f *fixture) queue(privacy Privacy) QueuedFile {
	s := share("a", "served", "waiting")
	s.Privacy = privacy
	grant := f.commit("message", clip, s)[0]
	file := QueuedFile{
		Sending:   Sending{ID: grant.Sendings[0], Size: int64(len(clip)), Holder: "message"},
		NeedsBulk: privacy == ForAnyone,
	}
	for i, recipient := range s.Recipients {
		link := QueuedLink{Token: grant.Tokens[i][0], Recipient: recipient, Owner: "a", Privacy: privacy, Waits: i > 0}
		file.Links = append(file.Links, link)
	}
	return file
}

func (f *fixture) loseWhileQueued(file QueuedFile, lost ...tables.Declaration) string {
	var names, notes []string
	for _, table := range lost {
		names = append(names, table.Name)
	}
	f.check(f.update(func(t *txn) {
		t.clearTables(names...)
		notes = t.mendCatalog(catalog.Loss{Tables: names}, slices.Values([]QueuedFile{file}))
	}))
	return strings.Join(notes, "\n") + f.repair()
}

func (f *fixture) hasBulk(sending string) bool {
	r, err := f.OpenSending(sending)
	if err != nil {
		return false
	}
	defer r.Close()
	content, err := io.ReadAll(r)
	return err == nil && bytes.Equal(content, clip)
}

func TestARepairMakesAnewWhatQueuedMailNeeds(t *testing.T) {
	t.Parallel()
	type lost = []tables.Declaration
	for _, test := range []struct {
		privacy         Privacy
		lost            lost
		served, waiting bool // whether each link works
	}{
		{privacy: ForAnyone, lost: lost{tables.Sendings}, served: true, waiting: true},
		{privacy: ForAnyone, lost: lost{tables.Media}, served: true, waiting: true},
		{privacy: ForAnyone, lost: lost{tables.Media, tables.Sendings}, served: true, waiting: true},
		{privacy: ForAnyone, lost: lost{tables.Links}, waiting: true},
		{privacy: ForAnyone, lost: lost{tables.Links, tables.SendingLinks, tables.Sendings}, waiting: true},
		{privacy: ForAnyone, lost: lost{tables.Links, tables.Media}},
		{privacy: ForAnyone, lost: lost{tables.Sendings, tables.Holdings}},
		{privacy: ForRecipient, lost: lost{tables.Links, tables.SendingLinks, tables.Sendings}, waiting: true},
		{privacy: Sealed, lost: lost{tables.Media, tables.Sendings}, served: true, waiting: true},
		{privacy: Sealed, lost: lost{tables.Links}},
	} {
		f := newMemoryFixture(t)
		file := f.queue(test.privacy)
		said := f.loseWhileQueued(file, test.lost...)
		for i, want := range []bool{test.served, test.waiting} {
			mailed := mailedLink{token: file.Links[i].Token, content: clip, privacy: test.privacy}
			if works := f.countLost([]mailedLink{mailed}) == 0; works != want {
				t.Errorf("%+v: link %d works: %v", test, i, works)
			}
		}

		hasBulk := f.hasBulk(file.Sending.ID)
		if hasBulk != (test.waiting && test.privacy != Sealed) {
			t.Errorf("%+v: the server can read it: %v", test, hasBulk)
		}
		namesLinks := strings.Contains(said, "so tell its sender: those of [waiting]")
		namesBounce := strings.Contains(said, "bounces at give_up")
		if namesLinks == test.waiting || namesBounce != (file.NeedsBulk && !hasBulk) {
			t.Errorf("%+v: the repair has said %s", test, said)
		}
	}
}

func TestTheQueueBringsBackNoLinkThatIsKnownToHaveEnded(t *testing.T) {
	t.Parallel()
	for _, lost := range []tables.Declaration{tables.Sendings, tables.Links} {
		f := newMemoryFixture(t)
		file := f.queue(ForAnyone)
		f.check(f.Delete(file.Sending.ID))
		f.loseWhileQueued(file, lost)
		f.countLost([]mailedLink{{token: file.Links[0].Token, ended: true}, {token: file.Links[1].Token, ended: true}})

		f.check(f.Release("message"))
		if left := f.list(mediaFolder); len(left) > 0 {
			t.Errorf("without %s, %v stays", lost.Name, left)
		}
	}
}

// The parts are then all that is left of the media.
func TestARepairKeepsTheRenditionsOfADamagedOriginal(t *testing.T) {
	t.Parallel()
	for _, lost := range []string{tables.Usage.Name, tables.Media.Name, tables.Parts.Name, tables.Sendings.Name} {
		f := newMemoryFixture(t)
		f.fill(1)
		parts := f.list(partFolder)
		f.overwrite(f.list(mediaFolder)[0], []byte("damaged"))
		f.overwrite(parts[0], []byte("damaged"))
		f.check(f.update(func(t *txn) {
			t.clearTables(lost)
			t.mendCatalog(catalog.Loss{Tables: []string{lost}}, nil)
		}))
		f.checkText(true)
		f.checkText(true)
		f.check(f.cleanUp(true))
		if left := f.list(partFolder); !slices.Equal(left, parts) {
			t.Errorf("without %s, %v is left of %v", lost, left, parts)
		}
	}
}

// A link keeps the first reason for its end, so not every link of a deleted sending says "deleted".
func TestADeletedSendingStaysDeletedIfAnyLinkSaysSo(t *testing.T) {
	f := newMemoryFixture(t)
	file := f.queue(ForAnyone)
	f.check(f.update(func(t *txn) { t.endLink(file.Links[0].Token.ID(), Revoked) }))
	f.check(f.Delete(file.Sending.ID))
	f.loseWhileQueued(file, tables.Sendings)
	if left := f.entries(); len(left) > 0 {
		t.Errorf("it is back: %+v", left)
	}
}

func TestASendingThatIsMadeAnewKeepsItsExtension(t *testing.T) {
	f := newMemoryFixture(t)
	id := f.commit("message", clip, expiringShare("a", time.Hour))[0].Sendings[0]
	file := QueuedFile{Sending: f.entries()[0].Sending}
	later := wholeSeconds(time.Now().Add(24 * time.Hour))
	f.check(f.Extend(id, later, time.Time{}))
	f.loseWhileQueued(file, tables.Sendings)
	if got := f.entries()[0].Expires; !got.Equal(later) {
		t.Errorf("it expires at %v, not at %v", got, later)
	}
}

func TestARepairBringsBackAJournalsCopyOfSealedMail(t *testing.T) {
	t.Parallel()
	f := newMemoryFixture(t)
	sealed := share("a", "waiting")
	sealed.Privacy = Sealed
	grants := f.commit("message", clip, sealed, Share{})
	file := QueuedFile{
		Sending:   Sending{ID: grants[1].Sendings[0], Size: int64(len(clip)), Holder: "message"},
		Links:     []QueuedLink{{Token: grants[0].Tokens[0][0], Owner: "a", Privacy: Sealed, Waits: true}},
		NeedsBulk: true,
	}
	said := f.loseWhileQueued(file, tables.Sendings)
	if !f.hasBulk(file.Sending.ID) || f.hasBulk(grants[0].Sendings[0]) {
		t.Errorf("the server is to read the journal's copy and no other, and the repair has said %s", said)
	}
	f.check(f.Release("message"))
	if f.hasBulk(file.Sending.ID) {
		t.Error("the journal's copy outlasts the mail")
	}
}
