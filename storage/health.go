package storage

import (
	"context"
	"log/slog"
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
	case fault != nil && isNewFault:
		log.Error("the store is down; trying again", "error", fault)
	case fault == nil && before != nil:
		log.Info("the store is back")
	}
	s.fault.Store(&fault)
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
