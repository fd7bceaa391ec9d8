package prefetch

import (
	"errors"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var (
	jobTable = tables.Of[jobRecord](tables.PrefetchJobs)
	jobsDue  = tables.Index(tables.PrefetchDue)
)

// maxJobs is how many jobs an owner can have waiting.
const maxJobs = 1000

// ErrTooMany means that an owner has as many jobs waiting as they may.
var ErrTooMany = errors.New("too many links are waiting to be copied")

type jobRecord struct {
	Job
	SealedURL tables.Sealed `json:"url"` // encrypted under the server key
}

// key returns the job's key in jobTable.
func (j Job) key() string {
	return j.Owner + catalog.Separator + j.ID
}

func (j Job) leaseName() string {
	return "copy " + j.ID[:16] + " for " + j.Owner
}

// Put stores a job. It replaces the owner's job for the same URL, if there is one.
func Put(store *storage.Store, job Job) error {
	job.ID = crypto.Token(job.URL).ID()
	return store.Annex().Update(func(t tables.Txn) {
		removeIn(t, job)
		if len(jobTable.KeysUnder(t, job.Owner+catalog.Separator)) >= maxJobs {
			t.Fail(ErrTooMany)
			return
		}
		jobTable.Put(t, job.key(), jobRecord{Job: job, SealedURL: t.Seal([]byte(job.URL))})
		jobsDue.Add(t, catalog.TimeKey(job.Due), job.ID, job.Owner)
	})
}

func remove(store *storage.Store, job Job) error {
	return store.Annex().Update(func(t tables.Txn) {
		removeIn(t, job)
	})
}

func removeIn(t tables.Txn, job Job) {
	stored, found := jobTable.Get(t, job.key())
	if !found {
		return
	}
	jobsDue.Remove(t, catalog.TimeKey(stored.Due), job.ID, job.Owner)
	jobTable.Delete(t, job.key())
}

// take leases the earliest job that is due, and that no node is running. If there is none, release
// is nil.
func take(store *storage.Store) (job Job, release func(), err error) {
	job, found, err := firstDue(store)
	if err != nil || !found {
		return Job{}, nil, err
	}

	release, err = store.Lease(job.leaseName())
	if errors.Is(err, storage.ErrLeased) {
		return Job{}, nil, nil
	}
	if err != nil {
		return Job{}, nil, err
	}

	// Another node may have run the job between the search and the lease.
	job, found, err = loadIfDue(store, job.key())
	if err != nil || !found {
		release()
		return Job{}, nil, err
	}
	return job, release, nil
}

// firstDue returns the ID and the owner of the earliest job that is due and not leased.
func firstDue(store *storage.Store) (first Job, found bool, err error) {
	err = store.Annex().View(func(t tables.Txn) {
		jobsDue.Scan(t, nil, func(entry []string) (more bool) {
			due := entry[0]
			if due > catalog.TimeKey(t.Now) {
				return false
			}
			first = Job{ID: entry[1], Owner: entry[2]}
			found = !t.IsLeased(first.leaseName())
			return !found
		})
	})
	return first, found, err
}

// loadIfDue returns a whole job, if it is stored and due.
func loadIfDue(store *storage.Store, key string) (job Job, found bool, err error) {
	err = store.Annex().View(func(t tables.Txn) {
		record, exists := jobTable.Get(t, key)
		if !exists || catalog.TimeKey(record.Due) > catalog.TimeKey(t.Now) {
			return
		}
		job = record.Job
		job.URL = string(t.Unseal(record.SealedURL))
	})
	return job, job.URL != "", err
}
