package storage

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"syscall"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/outage"
)

// firstFormat has no checksums in its catalog. It is upgraded when it is opened.
const firstFormat = "1"

// upgrade brings the catalog to the current format. The first transaction begins with allow, which
// sees the catalog as it was, and refuses by failing.
func (s *Store) upgrade(allow func(*txn)) error {
	start := func(tx catalog.Tx) error {
		return s.transact(within(tx), func(t *txn) {
			if format := t.meta(metaFormat); format != firstFormat {
				t.Fail(unknownFormat(format))
				return
			}
			allow(t)
			if t.Err != nil {
				return
			}
			s.log.Info("upgrading the store", "format", formatVersion)
			t.setMeta(metaFormat, strconv.Itoa(formatVersion))
			// A node of the older release that was only frozen reads the format again before it writes.
			t.setMeta(metaEpoch, randomID())
		})
	}

	err := catalog.Upgrade(s.db, allTables, start)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		const text = "its upgrade to format %d goes on when a few megabytes are free: %w"
		return outage.Of("the store", fmt.Errorf(text, formatVersion, err))
	}
	return err
}

// within lets [Store.transact] use a transaction that has begun already.
func within(tx catalog.Tx) func(func(catalog.Tx) error) error {
	return func(use func(catalog.Tx) error) error { return use(tx) }
}

func unknownFormat(format string) error {
	return fmt.Errorf("the store has format %s, and this program reads formats up to %d: upgrade the program",
		format, formatVersion)
}

// allowUpgrade refuses to change a store that this process could not use, or that the older
// release is using.
func (t *txn) allowUpgrade() {
	s := t.store
	t.Fail(t.checkPlace())
	if t.Err != nil {
		return
	}
	t.Fail(s.checkKey(t.meta(metaKey)))
	if err := s.findMarker(t.meta(metaMarker)); errors.Is(err, errNoMarker) && !s.opts.Migrating {
		t.Fail(err)
	}
	if peers := t.cluster.PeerNames(); len(peers) > 0 {
		const text = "it is upgraded to format %d once these nodes of an older release have stopped: %s"
		t.Fail(outage.Of("the store", fmt.Errorf(text, formatVersion, strings.Join(peers, ", "))))
	}
}
