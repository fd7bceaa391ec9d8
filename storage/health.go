package storage

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/internal/store/outage"
)

// These say how often a service is probed.
const (
	catalogProbeInterval = 500 * time.Millisecond
	blobsProbeInterval   = time.Second
	outageProbeInterval  = 250 * time.Millisecond
)

// health is what the latest probes have found. While a service is down, nobody waits for it.
type health struct {
	catalog, blobs serviceState
	// attached is set once [Store.attach] has succeeded.
	attached atomic.Bool

	// repairing is held while the catalog is verified or repaired. repairs counts the repairs.
	repairing sync.Mutex
	repairs   atomic.Int64
	// lastDamage is the text of the damage in a database that was logged last.
	lastDamage atomic.Value
}

// A serviceState says whether a service is down, and why.
type serviceState struct {
	fault atomic.Pointer[error]
}

func (s *serviceState) get() error {
	fault := s.fault.Load()
	if fault == nil {
		return nil
	}
	return *fault
}

// set records the result of a probe. It logs when the service goes down or comes back, and when
// an outage changes between one that may pass and one that needs the operator.
func (s *serviceState) set(fault error, log *slog.Logger) {
	before := s.get()
	isNewFault := before == nil || outage.MayPass(before) != outage.MayPass(fault)
	switch {
	case isDamage(fault) && !isDamage(before):
		log.Error("the store is down until it is repaired; only mail without media flows", "error", fault)
	case fault != nil && isNewFault:
		log.Error("the store is down; trying again", "error", fault)
	case fault == nil && before != nil:
		log.Info("the store is back")
	}
	s.fault.Store(&fault)
}

// noteDamage takes the store out of use if err is damage to a file that has not been repaired
// since repairs was read. In a database, only the transactions that need a damaged row fail.
func (s *Store) noteDamage(err error, repairs int64) {
	if !isDamage(err) || repairs != s.health.repairs.Load() {
		return
	}
	if !s.shared() {
		s.health.catalog.set(err, s.log)
		return
	}
	if s.health.lastDamage.Swap(err.Error()) != err.Error() {
		s.log.Error("a record does not read", "error", err)
	}
}

// Ready returns nil, or why the store cannot be used just now. It does not wait.
func (s *Store) Ready() error {
	if err := s.health.catalog.get(); err != nil {
		return err
	}
	return s.health.blobs.get()
}

// startProbes gives each service a goroutine, so that one that hangs does not delay the other.
func (s *Store) startProbes(ctx context.Context) {
	if !s.opts.embedded() {
		s.background.Go(func() { s.runProbe(ctx, &s.health.blobs, blobsProbeInterval, s.probeBlobs) })
	}
	if s.shared() {
		s.background.Go(func() { s.runProbe(ctx, &s.health.catalog, catalogProbeInterval, s.probeCatalog) })
	} else if !s.health.attached.Load() {
		s.background.Go(func() { s.attachFileLater(ctx) })
	}
}

// attachFileLater goes on with an upgrade that has found the disk full.
func (s *Store) attachFileLater(ctx context.Context) {
	for s.health.catalog.get() != nil && !isDamage(s.health.catalog.get()) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(catalogProbeInterval):
		}
		s.health.catalog.set(s.probeCatalog(), s.log)
	}
}

func (s *Store) runProbe(ctx context.Context, state *serviceState, interval time.Duration, probe func() error) {
	repeat(ctx, interval, func() time.Duration {
		fault := probe()
		state.set(fault, s.log)
		if fault != nil {
			return outageProbeInterval
		}
		return interval
	})
}

// probeCatalog checks that this process may still use the catalog, and reads the other nodes' offers.
func (s *Store) probeCatalog() error {
	if !s.health.attached.Load() {
		// The server has started during an outage.
		if err := s.attach(false, true); err != nil {
			return outage.Of("the store", err)
		}
	}
	err := s.transact(s.db.View, func(t *txn) {
		t.admit()
		t.cluster.ReadOffers()
	})
	return outage.Of("the store", err)
}
