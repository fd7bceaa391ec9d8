package queue

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"cmmail/internal/store/disk"
)

// A Status is where a recipient stands.
type Status string

// The statuses. All but Waiting are final.
const (
	Waiting   Status = ""
	Delivered Status = "delivered"
	Failed    Status = "failed"
	// Settled is a recipient who got bulk or was bounced, and of whom the journal has lost which.
	Settled Status = "settled"
)

// A State is what the journal says of one recipient.
type State struct {
	Status Status `json:"status,omitempty"`
	// Form is the form in which the message may have arrived, and so must be sent again.
	Form   Form      `json:"form,omitempty"`
	Tries  int       `json:"tries,omitempty"`
	Reason string    `json:"reason,omitempty"` // why the last try failed
	Next   time.Time `json:"next,omitzero"`
}

// StillWaiting returns the recipients who have no final state.
func StillWaiting(states []State) []int {
	var waiting []int
	for i, state := range states {
		if state.Status == Waiting {
			waiting = append(waiting, i)
		}
	}
	return waiting
}

// A journal is what the lines of ID.log add up to. It holds no token and no content, so it needs
// no encryption.
type journal struct {
	states map[int]State // by recipient
	marks  map[mark]bool
	// damaged counts the lines that were skipped, apart from torn ones.
	damaged int
	// isClean says that every line is whole and has a checksum.
	isClean bool
}

// parseJournal skips the lines that it cannot trust. A recipient then has an earlier state, so the
// worst that can follow is a duplicate.
func parseJournal(id string, text []byte) journal {
	j := journal{states: map[int]State{}, marks: map[mark]bool{}, isClean: true}
	for line := range bytes.SplitSeq(text, []byte("\n")) {
		if len(line) == 0 {
			continue
		}
		e, kind := parseLine(id, line)
		if kind != checkedLine {
			j.isClean = false
		}
		switch {
		case kind == tornLine:
		case kind == damagedLine:
			j.damaged++
			j.marks[lostLines] = true
		case e.Mark != "":
			j.marks[e.Mark] = true
		default:
			j.states[e.Recipient] = e.State
		}
	}
	return j
}

func (q *Queue) readJournal(id string) (journal, error) {
	text, err := os.ReadFile(q.path(id, journalExt))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return journal{}, fmt.Errorf("reading the journal: %w", err)
	}
	return parseJournal(id, text), nil
}

// Save durably records the present states of some of an entry's recipients.
func (q *Queue) Save(e *Entry, recipients []int) error {
	var events []event
	for _, i := range recipients {
		events = append(events, event{Recipient: i, State: e.States[i]})
	}
	return q.appendEvents(e.ID, events)
}

// MarkReceiptSent durably records that an entry's receipt has been queued.
func (q *Queue) MarkReceiptSent(id string) error {
	return q.appendEvents(id, []event{receiptSent.event()})
}

func (q *Queue) appendEvents(id string, events []event) error {
	lines, err := formatLines(id, events)
	if err != nil {
		return err
	}
	q.rewriting.RLock()
	defer q.rewriting.RUnlock()
	// The first line end closes a line that a crash or a full disk may have torn.
	return disk.Append(q.path(id, journalExt), append([]byte("\n"), lines...))
}

// RewriteJournal replaces a journal by one with the same meaning, in which every line is whole and
// has a checksum. The entry may be in use meanwhile.
func (q *Queue) RewriteJournal(id string) error {
	q.rewriting.Lock()
	defer q.rewriting.Unlock()
	j, err := q.readJournal(id)
	if err != nil || j.isClean {
		return err
	}

	var events []event
	for _, m := range slices.Sorted(maps.Keys(j.marks)) {
		events = append(events, m.event())
	}
	for _, i := range slices.Sorted(maps.Keys(j.states)) {
		events = append(events, event{Recipient: i, State: j.states[i]})
	}
	lines, err := formatLines(id, events)
	if err != nil {
		return err
	}

	path := q.path(id, journalExt)
	temporary, err := writeReplacement(path, func(file *os.File) error {
		_, err := file.Write(lines)
		return err
	})
	defer os.Remove(temporary) // This finds nothing once it has been renamed.
	if err != nil {
		return err
	}
	return disk.Rename(temporary, path)
}
