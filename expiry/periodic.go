package expiry

import (
	"context"
	"log/slog"
	"time"

	"cmmail/storage"
)

// A periodicJob is work that one node of a store repeats.
type periodicJob struct {
	name     string // of the lease by which the nodes choose one
	interval time.Duration
	failure  string // the log message for an error
	do       func() error
}

// run repeats the job until ctx ends. It logs an error only if it differs from the one before.
func (j periodicJob) run(ctx context.Context, store *storage.Store, log *slog.Logger) {
	lastError := ""
	for {
		switch err := j.doIfLeader(store); {
		case err == nil:
			lastError = ""
		case err.Error() != lastError && ctx.Err() == nil:
			lastError = err.Error()
			log.Error(j.failure, "error", err)
		}

		select {
		case <-ctx.Done():
			return
		case <-time.After(j.interval):
		}
	}
}

func (j periodicJob) doIfLeader(store *storage.Store) error {
	if store.Ready() != nil {
		return nil // the store logs its own outages
	}
	isLeader, err := store.Leads(j.name)
	if !isLeader {
		return err
	}
	return j.do()
}
