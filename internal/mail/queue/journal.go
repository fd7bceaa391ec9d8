package queue

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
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

// An event is one line of a journal. It holds no token and no content, so the journal needs no
// encryption.
type event struct {
	Recipient int `json:"recipient"`
	State
}

// Save durably records the present states of some of an entry's recipients.
func (q *Queue) Save(e *Entry, recipients []int) error {
	// The first line end closes a line that a crash may have torn.
	lines := bytes.NewBufferString("\n")
	encoder := json.NewEncoder(lines)
	for _, i := range recipients {
		if err := encoder.Encode(event{Recipient: i, State: e.States[i]}); err != nil {
			return fmt.Errorf("encoding a journal line: %w", err)
		}
	}
	return disk.Append(q.path(e.ID, journalExt), lines.Bytes())
}

// replay skips lines that do not parse. The worst that can follow is a duplicate.
func (q *Queue) replay(id string, recipients int) ([]State, error) {
	journal, err := os.ReadFile(q.path(id, journalExt))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("reading the journal: %w", err)
	}
	states := make([]State, recipients)
	for line := range bytes.Lines(journal) {
		var e event
		if json.Unmarshal(line, &e) != nil {
			continue
		}
		if e.Recipient >= 0 && e.Recipient < recipients {
			states[e.Recipient] = e.State
		}
	}
	return states, nil
}
