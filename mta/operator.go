package mta

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/spool"
	"cmmail/internal/store/datadir"
	"cmmail/storage"
)

// Queued is a message in the queue, as an operator sees it. It shows no link.
type Queued struct {
	ID         string            `json:"id"`
	Arrived    time.Time         `json:"arrived,omitzero"`
	From       string            `json:"from"`
	Size       int64             `json:"size"` // as it came
	Media      []string          `json:"media,omitempty"`
	Recipients []QueuedRecipient `json:"recipients"`
	Header     string            `json:"header,omitempty"` // from Show only
	Damage     string            `json:"damage,omitempty"` // why the entry cannot be read
}

// A QueuedRecipient is where one recipient of a queued message stands.
type QueuedRecipient struct {
	Address string    `json:"address"`
	Status  string    `json:"status"` // waiting, delivered, failed or settled
	Tries   int       `json:"tries"`
	Next    time.Time `json:"next,omitzero"`
	Reason  string    `json:"reason,omitempty"`
	Hidden  bool      `json:"hidden,omitempty"` // from the sender, by a rule
}

// List yields the queue, oldest first.
func (m *MTA) List() iter.Seq2[Queued, error] {
	return func(yield func(Queued, error) bool) {
		ids, err := m.spool.Queue.IDs()
		if err != nil {
			yield(Queued{}, err)
			return
		}
		for _, id := range ids {
			// Reading every message to its end would make a long queue slow to list.
			queued, err := m.describe(id, false)
			if err != nil {
				continue // It has just left.
			}
			queued.Header = ""
			if !yield(queued, nil) {
				return
			}
		}
	}
}

// Show returns one queued message. The only error is that there is none.
func (m *MTA) Show(id string) (Queued, error) {
	return m.describe(id, true)
}

func (m *MTA) describe(id string, verify bool) (Queued, error) {
	entry, err := m.spool.Queue.Open(id)
	if errors.Is(err, fs.ErrNotExist) {
		return Queued{}, fmt.Errorf("%q is not in the queue: if it was, the log says what became of it", id)
	}
	if err != nil {
		return Queued{ID: id, Damage: err.Error()}, nil
	}
	defer entry.Close()

	queued := Queued{ID: id, Arrived: entry.Arrived, From: entry.From, Size: entry.BulkSize()}
	for _, file := range entry.Files {
		queued.Media = append(queued.Media, file.Name)
	}
	for i, state := range entry.States {
		status := string(state.Status)
		if state.Status == queue.Waiting {
			status = "waiting"
		}
		queued.Recipients = append(queued.Recipients, QueuedRecipient{
			Address: entry.Recipients[i].Address,
			Status:  status,
			Tries:   state.Tries,
			Next:    state.Next,
			Reason:  state.Reason,
			Hidden:  entry.DecisionFor(i).Hidden,
		})
	}
	header, err := entry.Header()
	if err != nil {
		queued.Damage = err.Error()
		return queued, nil
	}
	queued.Header = header.String()
	if !verify {
		return queued, nil
	}
	if err := entry.Verify(); err != nil {
		queued.Damage = err.Error()
	}
	return queued, nil
}

// Retry makes a waiting message due now, or every one if id is "". It returns how many were waiting.
func (m *MTA) Retry(id string) (int, error) {
	if id != "" {
		if _, err := m.Show(id); err != nil {
			return 0, err
		}
	}
	return m.delivery.Retry(id), nil
}

// Delete removes a message without telling its sender. Links that were delivered go on working.
func (m *MTA) Delete(id string) error {
	if _, err := m.Show(id); err != nil {
		return err
	}
	m.delivery.Drop(id)
	return m.spool.Delete(id)
}

// RekeyQueue encrypts the queue anew under the store's newest key, and returns the entries that
// are too damaged for that. running is nil if no MTA has the queue.
func RekeyQueue(running *MTA, cfg *config.Config, store *storage.Store) (damaged []string, err error) {
	q, err := queueOf(running, cfg, store)
	if err != nil {
		return nil, err
	}
	return q.Rekey()
}

// CheckData checks the store and then the queue, and returns the faults that it has found even if it
// fails. running is nil if no MTA has the queue.
func CheckData(
	running *MTA, cfg *config.Config, store *storage.Store, repair bool, progress storage.Progress,
) ([]storage.Fault, error) {
	if !datadir.HasMail(cfg.DataDir) {
		// Opening the queue would make its folder, and a check changes nothing.
		return store.Check(repair, progress)
	}
	q, err := queueOf(running, cfg, store)
	if err != nil {
		faults, storeErr := store.Check(repair, progress)
		return faults, errors.Join(storeErr, err)
	}
	faults, storeErr := store.CheckWithQueue(repair, progress, spool.QueuedFiles(q))
	queueFaults, queueErr := q.Check(repair)
	return append(faults, queueFaults...), errors.Join(storeErr, queueErr)
}

func queueOf(running *MTA, cfg *config.Config, store *storage.Store) (*queue.Queue, error) {
	if running != nil {
		return running.spool.Queue, nil
	}
	return openQueue(cfg, store)
}
