package mta

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"net/netip"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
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
	Status  string    `json:"status"` // waiting, delivered or failed
	Tries   int       `json:"tries"`
	Next    time.Time `json:"next,omitzero"`
	Reason  string    `json:"reason,omitempty"`
}

// List yields the queue, oldest first.
func (m *MTA) List() iter.Seq2[Queued, error] {
	return func(yield func(Queued, error) bool) {
		ids, err := m.queue.IDs()
		if err != nil {
			yield(Queued{}, err)
			return
		}
		for _, id := range ids {
			if q, err := m.Show(id); err == nil { // else it has just left
				if q.Header = ""; !yield(q, nil) {
					return
				}
			}
		}
	}
}

// Show returns one queued message. The only error is that there is none.
func (m *MTA) Show(id string) (Queued, error) {
	e, err := m.queue.Open(id)
	if errors.Is(err, fs.ErrNotExist) {
		return Queued{}, fmt.Errorf("%q is not in the queue: if it was, the log says what became of it", id)
	} else if err != nil {
		return Queued{ID: id, Damage: err.Error()}, nil
	}
	defer e.Close()
	q := Queued{ID: id, Arrived: e.Arrived, From: e.From, Size: e.BulkSize()}
	for _, f := range e.Files {
		q.Media = append(q.Media, f.Name)
	}
	for i, s := range e.States {
		status := string(s.Status)
		if s.Status == queue.Waiting {
			status = "waiting"
		}
		q.Recipients = append(q.Recipients, QueuedRecipient{e.Recipients[i].Address, status, s.Tries, s.Next, s.Reason})
	}
	h, err := e.Layout.Header(e.Skeleton)
	if q.Header = h.String(); err != nil {
		q.Damage = err.Error()
	}
	return q, nil
}

// Retry makes a waiting message due now, or every one if id is "". It returns how
// many were waiting.
func (m *MTA) Retry(id string) (int, error) {
	if id != "" {
		if _, err := m.Show(id); err != nil {
			return 0, err
		}
	}
	return m.schedule.hurry(id), nil
}

// Delete removes a message without telling its sender. Links that were delivered
// go on working.
func (m *MTA) Delete(id string) error {
	if _, err := m.Show(id); err != nil {
		return err
	}
	m.schedule.drop(id)
	if e, err := m.queue.Open(id); err == nil {
		defer e.Close()
		for i := range e.States {
			if e.States[i].Status == queue.Waiting {
				e.States[i].Status = queue.Failed
			}
		}
		if err := m.queue.Save(e, indexes(len(e.States))); err != nil {
			m.log.Warn("cannot write to the journal", "id", id, "error", err)
		}
		m.withdrawUnused(e, indexes(len(e.States)))
	}
	if err := m.queue.Destroy(id); err != nil {
		return err
	}
	m.log.Info("deleted by the operator", "id", id)
	return m.release(id, nil)
}

// Probe connects to a hop as a delivery would, sends no mail, and returns the size
// limit that it advertises, or 0.
func Probe(ctx context.Context, cfg *config.Config, hop config.Hop) (maxSize int64, err error) {
	d, err := newDialer(cfg)
	if err != nil {
		return 0, err
	}
	here := netip.MustParseAddrPort("127.0.0.1:25")
	client, err := d.dialHop(ctx, hop, &esmtp.Peer{Remote: here, Local: here, Hello: string(cfg.Hostname)})
	if err != nil {
		return 0, err
	}
	defer client.Close()
	return client.MaxSize(), nil
}
