package queue

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func openQueue(t *testing.T, store *teststore.Store) *Queue {
	q, err := Open(t.TempDir(), store.Key())
	testenv.Check(t, err)
	return q
}

func toThree() *Envelope {
	return &Envelope{Envelope: esmtp.Envelope{From: "a@x", Recipients: make([]esmtp.Recipient, 3)}}
}

func begin(t *testing.T, q *Queue) *Draft {
	draft, err := q.NewDraft()
	testenv.Check(t, err)
	io.WriteString(draft, "the skeleton")
	return draft
}

func add(t *testing.T, q *Queue) string {
	draft := begin(t, q)
	testenv.Check(t, draft.Commit(toThree()))
	return draft.ID
}

func open(t *testing.T, q *Queue, id string) *Entry {
	entry, err := q.Open(id)
	testenv.Check(t, err)
	t.Cleanup(entry.Close)
	return entry
}

func skeletonOf(entry *Entry) string {
	text, _ := io.ReadAll(io.NewSectionReader(entry.Skeleton, 0, entry.skeletonSize))
	return string(text)
}

func TestAMessageIsQueuedFromCommitToRemove(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	draft := begin(t, q)
	if _, err := q.Open(draft.ID); !errors.Is(err, fs.ErrNotExist) || !q.Has(draft.ID) {
		t.Errorf("a draft opens with %v, and Has is %t", err, q.Has(draft.ID))
	}

	testenv.Check(t, draft.Commit(toThree()))
	if entry := open(t, q, draft.ID); skeletonOf(entry) != "the skeleton" || entry.From != "a@x" {
		t.Errorf("got %q from %q", skeletonOf(entry), entry.From)
	}
	if raw := string(testenv.Read(t, q.path(draft.ID, entryExt))); strings.Contains(raw, "skeleton") {
		t.Error("the entry is not encrypted")
	}
	if _, err := q.Open("../" + draft.ID); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a path as an id gives %v", err)
	}

	testenv.Check(t, q.Remove(draft.ID))
	if q.Has(draft.ID) {
		t.Error("it is still there")
	}
}

func TestTheJournalSurvivesATornLine(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	entry := open(t, q, add(t, q))
	entry.States[0].Tries = 1
	testenv.Check(t, q.Save(entry, []int{0}))

	journal, err := os.OpenFile(q.path(entry.ID, journalExt), os.O_APPEND|os.O_WRONLY, 0)
	testenv.Check(t, err)
	journal.WriteString(`{"recipient":7,"status":"failed"}` + "\n" + `{"recipient":1,"status":"deliv`)
	journal.Close()

	entry.States[0].Status = Delivered
	entry.States[2].Status = Failed
	testenv.Check(t, q.Save(entry, []int{0, 2}))
	if got := open(t, q, entry.ID).States; !slices.Equal(got, entry.States) {
		t.Errorf("got %+v", got)
	}
	if got := StillWaiting(entry.States); !slices.Equal(got, []int{1}) {
		t.Errorf("%v still wait", got)
	}
}

func TestARevisionReplacesTheEnvelopeAlone(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	entry := open(t, q, add(t, q))
	revision, err := q.Revise(entry)
	testenv.Check(t, err)
	entry.Refusal = "no"
	testenv.Check(t, revision.Commit(&entry.Envelope))

	revised := open(t, q, entry.ID)
	if revised.Refusal != "no" || skeletonOf(revised) != "the skeleton" {
		t.Errorf("got %q and %q", revised.Refusal, skeletonOf(revised))
	}
	if !q.Has(revision.ID) {
		t.Error("the hold of the revision would be released while its message is queued")
	}
}

func TestRecoverFindsDraftsAndClearsLeftovers(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	kept := open(t, q, add(t, q))
	testenv.Check(t, q.Save(kept, []int{0}))
	abandoned := begin(t, q)
	abandoned.Abandon()
	for _, name := range []string{"GONE" + journalExt, "GONE" + wasteExt, kept.ID + entryExt + wasteExt} {
		testenv.Check(t, os.WriteFile(q.path(name, ""), nil, 0o600))
	}

	entries, drafts, err := q.Recover()
	testenv.Check(t, err)
	if !slices.Equal(entries, []string{kept.ID}) || !slices.Equal(drafts, []string{abandoned.ID}) {
		t.Errorf("got the entries %v and the drafts %v", entries, drafts)
	}
	testenv.Check(t, q.DropDraft(abandoned.ID))
	if files, _ := os.ReadDir(q.dir); len(files) != 2 {
		t.Errorf("want an entry and its journal, got %v", files)
	}
}

func TestDestroyLeavesNothingToDecrypt(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	id := add(t, q)
	remains, err := os.Open(q.path(id, entryExt))
	testenv.Check(t, err)
	defer remains.Close()
	testenv.Check(t, q.Destroy(id))
	if _, err := q.decrypt(remains); err == nil || q.Has(id) {
		t.Error("the entry can still be read")
	}
}

func TestRotationReachesEntriesAndOpenDrafts(t *testing.T) {
	store := teststore.Open(t)
	q := openQueue(t, store)
	queued := add(t, q)
	broken := add(t, q)
	testenv.Check(t, os.Truncate(q.path(broken, entryExt), 20))
	draft := begin(t, q)

	var damaged []string
	testenv.Check(t, store.RotateKey(func() (err error) {
		damaged, err = q.Rekey()
		return err
	}))
	testenv.Check(t, draft.Commit(toThree()))
	if !slices.Equal(damaged, []string{broken}) {
		t.Errorf("%v are called damaged", damaged)
	}

	q.key = store.Key().Newest()
	for _, id := range []string{queued, draft.ID} {
		if got := skeletonOf(open(t, q, id)); got != "the skeleton" {
			t.Errorf("got %q", got)
		}
	}
}
