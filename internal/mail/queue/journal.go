package queue

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"time"

	"cmmail/internal/store/disk"
)

// A Status is where a recipient stands.
type Status string

// The statuses.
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

// An event is one line of a journal. It holds no token and no content, so the
// journal needs no encryption.
type event struct {
	Recipient int `json:"recipient"`
	State
}

// Save durably records the present states of some of an entry's recipients.
func (q *Queue) Save(e *Entry, recipients []int) error {
	// The first line end closes a line that a crash may have torn.
	lines := bytes.NewBufferString("\n")
	for _, i := range recipients {
		if err := json.NewEncoder(lines).Encode(event{i, e.States[i]}); err != nil {
			return err
		}
	}
	return disk.Append(q.path(e.ID, journalExt), lines.Bytes())
}

// replay skips lines that do not parse. The worst that can follow is a duplicate.
func (q *Queue) replay(id string, recipients int) ([]State, error) {
	journal, err := os.ReadFile(q.path(id, journalExt))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	states := make([]State, recipients)
	for line := range bytes.Lines(journal) {
		var e event
		if json.Unmarshal(line, &e) == nil && e.Recipient >= 0 && e.Recipient < recipients {
			states[e.Recipient] = e.State
		}
	}
	return states, nil
}
