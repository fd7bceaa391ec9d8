// Package prefetch copies the media behind links that our users were sent, before those end
// (thesis §3.8.3).
package prefetch

import (
	"errors"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var (
	errandTable = tables.Of[errandRecord](tables.PrefetchJobs)
	errandsDue  = tables.Index(tables.PrefetchDue)
)

// An Job is a link whose media is to be copied for an owner, when its time comes.
type Job struct {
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
	Job
	SealedURL tables.Sealed `json:"url"` // under the server key
}

// Most is how many errands an owner can have waiting.
const Most = 1000

// ErrTooMany means that an owner has [Most] already.
var ErrTooMany = errors.New("too many links are waiting to be copied")

// Put stores a new errand, or one with a new due time. An owner has one errand for
// one URL, however often it is put.
func Put(store *storage.Store, e Job) error {
	e.ID = crypto.Token(e.URL).ID()
	return store.Annex().Update(func(t tables.Txn) {
		drop(t, e)
		if len(errandTable.KeysUnder(t, e.Owner+catalog.Separator)) >= Most {
			t.Fail(ErrTooMany)
		}
		errandTable.Put(t, e.Owner+catalog.Separator+e.ID, errandRecord{e, t.Seal([]byte(e.URL))})
		errandsDue.Add(t, catalog.TimeKey(e.Due), e.ID, e.Owner)
	})
}

// forget forgets an errand.
func forget(store *storage.Store, e Job) error {
	return store.Annex().Update(func(t tables.Txn) { drop(t, e) })
}

func drop(t tables.Txn, e Job) {
	if old, found := errandTable.Get(t, e.Owner+catalog.Separator+e.ID); found {
		errandsDue.Remove(t, catalog.TimeKey(old.Due), e.ID, e.Owner)
		errandTable.Delete(t, e.Owner+catalog.Separator+e.ID)
	}
}

// take leases the earliest errand whose time has come, and that nobody runs. If there
// is none, release is nil.
func take(store *storage.Store) (e Job, release func(), err error) {
	var key string
	err = store.Annex().View(func(t tables.Txn) {
		errandsDue.Scan(t, nil, func(entry []string) bool {
			isDue, lease := entry[0] <= catalog.TimeKey(t.Now), leaseName(entry[2], entry[1])
			if isDue && !t.IsLeased(lease) {
				e.Owner, e.ID, key = entry[2], entry[1], entry[2]+catalog.Separator+entry[1]
			}
			return isDue && key == ""
		})
	})
	if err == nil && key != "" {
		release, err = store.Lease(leaseName(e.Owner, e.ID))
	}
	if errors.Is(err, storage.ErrLeased) {
		return e, nil, nil
	} else if release == nil {
		return e, nil, err
	}
	// Another node may have run it between the look and the lease.
	err = store.Annex().View(func(t tables.Txn) {
		if record, found := errandTable.Get(t, key); found && catalog.TimeKey(record.Due) <= catalog.TimeKey(t.Now) {
			e = record.Job
			e.URL = string(t.Unseal(record.SealedURL))
		}
	})
	if err != nil || e.URL == "" {
		release()
		return e, nil, err
	}
	return e, release, nil
}

func leaseName(owner, id string) string { return "copy " + id[:16] + " for " + owner }
