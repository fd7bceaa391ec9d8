package storage

import (
	"errors"
	"fmt"
	"strconv"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/outage"
)

// formatVersion covers the catalog, the blobs and how they are named.
const formatVersion = 2

// metaTable describes the store as a whole. Its values are plain text.
const metaTable = catalog.MetaTable

// These are the keys of metaTable.
const (
	metaFormat  = catalog.FormatKey
	metaKey     = "key"      // the public half of the server key that secrets are encrypted under
	metaNextKey = "next_key" // the public half of its successor, during a rotation
	metaID      = "id"       // identifies the store, wherever it is moved to
	metaMarker  = "marker"   // the name of a blob that tells this store's blobs from others
	metaState   = "state"    // stateArriving or stateLeft, if the store is not to be used here
	metaEpoch   = "epoch"    // changes when a migration takes the store for itself
	metaMove    = "move"     // identifies the latest migration, at both of its ends

	metaKeepStrays = "keep_strays" // set from a loss of records until their blobs are listed as kept
	metaKeysLost   = "keys_lost"   // when a repair last found that public keys may be gone
	metaKeptPrefix = "kept "       // with a blob's id, keeps a repair from deleting that blob
)

// A store is in use in one place only. During a migration, the new catalog is marked as arriving.
// The old one is then marked as left, and only after that is the new one's mark taken off.
const (
	stateArriving = "arriving"
	stateLeft     = "left"
)

func (t *txn) meta(name string) string {
	return readMeta(t.Txn, name)
}

func readMeta(t *catalog.Txn, name string) string {
	value, _, err := t.Tx.Get(metaTable, name)
	t.Fail(err)
	return string(value)
}

func (t *txn) setMeta(name, value string) {
	t.Fail(t.Tx.Put(metaTable, name, []byte(value)))
}

// admit fails the transaction unless this process may use the store. The first time, it loads the
// server key.
func (t *txn) admit() {
	t.Fail(t.Tx.Expect(metaTable, []string{metaFormat, metaKey, metaState, metaMarker, metaEpoch}))
	t.Fail(t.checkUsable())
	if t.Err != nil {
		return
	}
	t.Fail(t.store.checkKey(t.meta(metaKey)))
	marker := t.meta(metaMarker)
	epoch := t.meta(metaEpoch)
	if t.Err != nil {
		return
	}
	t.store.marker.Store(marker)
	t.store.epoch.Store(epoch)
}

// checkUsable returns why the store's format, or a migration, keeps this process from using it.
func (t *txn) checkUsable() error {
	if format := t.meta(metaFormat); t.Err == nil && format != strconv.Itoa(formatVersion) {
		return unknownFormat(format)
	}
	return t.checkPlace()
}

// checkPlace returns why a migration keeps this process from using the store here.
func (t *txn) checkPlace() error {
	opts := &t.store.opts
	state := t.meta(metaState)
	marker := t.meta(metaMarker)

	switch {
	case t.Err != nil:
		return t.Err
	case state == stateArriving:
		return errors.New("the store has not all arrived here: " +
			"run cmstore migrate again, with the configuration that it comes from")
	case state == stateLeft && !opts.Migrating:
		return errors.New("the store has been moved away by cmstore migrate: " +
			"use the configuration that it was moved to")
	case t.cluster.IsLeasedElsewhere(cutOverLease):
		return errors.New("cmstore migrate is moving the store")
	case marker == "" && !opts.embedded():
		return fmt.Errorf("the store's media is in %s: to have it elsewhere, move it with cmstore migrate", opts.Dir)
	}
	return nil
}

// readmit admits this process again if a migration has begun since it was last admitted. This
// keeps a node that was frozen during a migration from writing to the store that was left behind.
func (t *txn) readmit() {
	epoch := t.store.epoch.Load()
	if !t.store.shared() || epoch == nil || t.meta(metaEpoch) == epoch {
		return
	}
	t.admit()
	t.Err = outage.Of("the store", t.Err)
}
