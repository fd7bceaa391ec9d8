package storage

import (
	"errors"
	"time"

	"cmmail/crypto"
)

// An Errand is a link whose media is to be copied for an owner, when its time comes.
type Errand struct {
	ID    string `json:"id"`
	Owner string `json:"owner"`
	URL   string `json:"-"`
	// From, Subject and Expires are those of the mail that brought the link, if known.
	From    string    `json:"from,omitempty"`
	Subject string    `json:"subject,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	Due     time.Time `json:"due"`
}

type errandRecord struct {
	Errand
	SealedURL []byte `json:"url"` // under the server key
}

// MaxErrands is how many errands an owner can have waiting.
const MaxErrands = 1000

// ErrTooManyErrands means that an owner has [MaxErrands] already.
var ErrTooManyErrands = errors.New("too many links are waiting to be copied")

// PutErrand stores a new errand, or one with a new due time. An owner has one errand for
// one URL, however often it is put.
func (s *Store) PutErrand(e Errand) error {
	e.ID = tokenID(crypto.Token(e.URL))
	return s.update(func(t *txn) {
		t.dropErrand(e)
		if len(errandTable.keysUnder(t, e.Owner+separator)) >= MaxErrands {
			t.fail(ErrTooManyErrands)
		}
		errandTable.put(t, e.Owner+separator+e.ID, errandRecord{e, t.seal([]byte(e.URL))})
		errandsDue.add(t, timeKey(e.Due), e.ID, e.Owner)
	})
}

// DropErrand forgets an errand.
func (s *Store) DropErrand(e Errand) error {
	return s.update(func(t *txn) { t.dropErrand(e) })
}

func (t *txn) dropErrand(e Errand) {
	if old, found := errandTable.get(t, e.Owner+separator+e.ID); found {
		errandsDue.remove(t, timeKey(old.Due), e.ID, e.Owner)
		errandTable.delete(t, e.Owner+separator+e.ID)
	}
}

// TakeErrand leases the earliest errand whose time has come, and that nobody runs. If there
// is none, release is nil.
func (s *Store) TakeErrand() (e Errand, release func(), err error) {
	var key string
	err = s.view(func(t *txn) {
		errandsDue.scan(t, nil, func(entry []string) bool {
			isDue, lease := entry[0] <= timeKey(t.now), errandLease(entry[2], entry[1])
			if _, ours := s.leases.Load(lease); isDue && !ours && !t.leasedElsewhere(lease) {
				e.Owner, e.ID, key = entry[2], entry[1], entry[2]+separator+entry[1]
			}
			return isDue && key == ""
		})
	})
	if err == nil && key != "" {
		release, err = s.Lease(errandLease(e.Owner, e.ID))
	}
	if errors.Is(err, ErrLeased) {
		return e, nil, nil
	} else if release == nil {
		return e, nil, err
	}
	// Another node may have run it between the look and the lease.
	err = s.view(func(t *txn) {
		if record, found := errandTable.get(t, key); found && timeKey(record.Due) <= timeKey(t.now) {
			url, err := s.key.Open(record.SealedURL)
			t.fail(err)
			e = record.Errand
			e.URL = string(url)
		}
	})
	if err != nil || e.URL == "" {
		release()
		return e, nil, err
	}
	return e, release, nil
}

func errandLease(owner, id string) string { return "copy " + id[:16] + " for " + owner }
