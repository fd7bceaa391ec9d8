package queue

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

const journalID = "1A2978921BA7ETAJA"

var someEvents = []event{
	{Recipient: 0, State: State{Status: Delivered, Form: Links}},
	{Recipient: 1, State: State{Tries: 1, Reason: `450 "busy" {*} é`, Next: time.Unix(1e9, 0).UTC()}},
	{Recipient: 2, State: State{Status: Failed, Tries: 2, Reason: "550 no"}},
	{Recipient: 3},
}

// firstFormat is a journal as format 1 has it.
const firstFormat = "\n" + `{"recipient":0,"status":"delivered","form":"link"}` + "\n\n" +
	`{"recipient":1,"tries":1,"reason":"450 \ufffd","next":"2001-09-09T01:46:40Z"}` + "\n"

func linesOf(t *testing.T, id string, events ...event) []byte {
	lines, err := formatLines(id, events)
	testenv.Check(t, err)
	return lines
}

func TestEveryFlippedBitIsNoticedAndInventsNoState(t *testing.T) {
	for _, before := range []string{"\n", firstFormat} {
		whole := append([]byte(before), linesOf(t, journalID, someEvents...)...)
		earlier := parseJournal(journalID, []byte(before)).states
		for bit := 8 * len(before); bit < 8*len(whole); bit++ {
			text := bytes.Clone(whole)
			text[bit/8] ^= 1 << (bit % 8)
			j := parseJournal(journalID, text)
			if j.damaged == 0 || !j.marks[lostLines] {
				t.Fatalf("nothing is called damaged in:\n%s", text)
			}
			for i, state := range j.states {
				if i >= len(someEvents) || (state != someEvents[i].State && state != earlier[i]) {
					t.Fatalf("recipient %d has %+v after:\n%s", i, state, text)
				}
			}
		}
	}
}

func TestATornLineIsNotDamage(t *testing.T) {
	first := linesOf(t, journalID, someEvents[0])
	torn := linesOf(t, journalID, event{Recipient: 2, State: State{Status: Failed, Reason: `550 "no" é`}})
	for cut := range len(torn) - 1 {
		for _, after := range []string{"", "\n" + string(first)} {
			j := parseJournal(journalID, slices.Concat(first, torn[:cut], []byte(after)))
			if j.damaged > 0 || len(j.states) != 1 {
				t.Fatalf("%q gives %+v", torn[:cut], j)
			}
		}
	}
}

func TestALineIsJSONAndValidOnlyInItsOwnJournal(t *testing.T) {
	line := linesOf(t, "ANOTHER", someEvents[0])
	if j := parseJournal(journalID, line); !json.Valid(line) || j.damaged != 1 || len(j.states) > 0 {
		t.Errorf("%s gives %+v", line, j)
	}
}

func TestLinesThatTheFirstFormatNeverWroteAreDamage(t *testing.T) {
	for _, line := range []string{
		`{"recipient":0,"status":"deliveree"}`,
		`{"recipient":0,"form":"linj"}`,
		`{"recipienu":1,"status":"delivered"}`,
		`{"status":"delivered"}`,
		`{"recipient":0,"status":"delivered"}` + "\v" + `{"recipient":1}`,
		"\x00\x00\x00",
	} {
		if j := parseJournal(journalID, []byte(line)); j.damaged != 1 || len(j.states) > 0 {
			t.Errorf("%q gives %+v", line, j)
		}
	}
}

func TestARewriteKeepsTheStatesAndRemembersTheLoss(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	id := add(t, q)
	testenv.Check(t, os.WriteFile(q.path(id, journalExt), []byte(firstFormat+"damage\n"+`{"reci`), 0o600))
	before := open(t, q, id)
	if before.States[0].Status != Delivered || before.States[1].Tries != 1 || before.DamagedLines != 1 {
		t.Errorf("got %+v", before)
	}

	testenv.Check(t, q.RewriteJournal(id))
	after := open(t, q, id)
	if !slices.Equal(after.States, before.States) || after.HasUncheckedLines || !after.LostLines {
		t.Errorf("got %+v", after)
	}
}

func TestCheckNamesDamageAndARepairDeletesNothing(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	add(t, q)
	cut := add(t, q)
	testenv.Check(t, os.Truncate(q.path(cut, entryExt), 20))
	badJournal := add(t, q)
	testenv.Check(t, os.WriteFile(q.path(badJournal, journalExt), []byte("damage\n"), 0o600))

	long := begin(t, q)
	long.Write(make([]byte, 300_000))
	testenv.Check(t, long.Commit(toThree()))
	content := testenv.Read(t, q.path(long.ID, entryExt))
	content[100_000] ^= 1
	testenv.Check(t, os.WriteFile(q.path(long.ID, entryExt), content, 0o600))

	for _, step := range []struct {
		repair   bool
		repaired map[string]bool
	}{
		{repair: false, repaired: map[string]bool{cut: false, long.ID: false, badJournal: false}},
		{repair: true, repaired: map[string]bool{cut: true, long.ID: true, badJournal: true}},
		{repair: false, repaired: map[string]bool{cut: true, long.ID: true}},
	} {
		faults, err := q.Check(step.repair)
		testenv.Check(t, err)
		ids, _ := q.IDs()
		got := map[string]bool{}
		for _, fault := range faults {
			named := slices.IndexFunc(ids, func(id string) bool { return strings.Contains(fault.Text, id) })
			got[ids[named]] = fault.Repaired
		}
		if len(ids) != 4 || !maps.Equal(got, step.repaired) {
			t.Errorf("%v are queued, with the faults %+v", ids, faults)
		}
	}
}
