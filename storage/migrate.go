package storage

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/disk"
)

// A store is in use in one place only. While it moves, its new catalog is arriving. Its old
// one is then marked as left, and only after that is the new one's mark taken off.
const stateArriving, stateLeft = "arriving", "left"

// migrating is the lease that keeps nodes from starting.
const migrating = "migrate"

// A Migration is what [Store.Migrate] has done.
type Migration struct {
	// Blobs were copied and verified now, and Earlier were there already.
	Blobs   int   `json:"blobs"`
	Bytes   int64 `json:"bytes"`
	Earlier int   `json:"blobs_earlier"`
	Rows    int   `json:"rows"`
	// Running names the servers for which the move waits. If there are none, it is complete.
	Running []string `json:"running,omitempty"`
	// Unused is what the store has left behind, for the operator to delete.
	Unused []string `json:"unused,omitempty"`
}

type migration struct {
	Migration
	from, to               *Store // to has only its options, catalog and blobs
	id, move               string
	sameCatalog, sameBlobs bool
}

// Migrate moves a store to another catalog, other blobs, or both. While a server runs, it only
// copies blobs. Wherever it is broken off, the store is whole where it was, and the next
// call goes on. It deletes nothing that the store has left behind.
func (s *Store) Migrate(to Options, progress Progress) (_ Migration, err error) {
	to.KeyFile = to.keyFile()
	m := &migration{from: s, to: &Store{opts: to, now: s.now, log: s.log}, move: randomID()}
	release, err := s.Lease(migrating + " once")
	if err != nil {
		return m.Migration, fmt.Errorf("another migration: %w", err)
	}
	defer release()
	defer func() { err = errors.Join(err, m.to.release()) }()
	if finished, err := m.connect(); err != nil || finished {
		return m.Migration, err
	}
	if m.Running = s.running(); m.Running == nil {
		release, err := s.Lease(migrating)
		if err != nil {
			return m.Migration, err
		}
		defer release()
		if err := s.update(func(t *txn) { t.setMeta(metaEpoch, m.move) }); err != nil {
			return m.Migration, err
		}
		s.epoch.Store(m.move)
		m.Running = s.running() // one may have started just before
	}
	if err := m.checkQueues(); err != nil {
		return m.Migration, err
	}
	if err := m.copyBlobs(progress); err != nil || m.Running != nil {
		return m.Migration, err
	}
	err = m.cutOver()
	return m.Migration, err
}

// running errs on the side of waiting.
func (s *Store) running() (names []string) {
	if s.opts.Serves {
		names = append(names, s.ownRecord().Name)
	}
	err := s.view(func(t *txn) {
		for _, peer := range t.others() {
			names = append(names, peer.Name)
		}
	})
	if err != nil {
		names = append(names, err.Error())
	}
	return names
}

func sameFolder(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

// connect opens the other end, and checks that the store may go there. It finishes a
// move of which only the last step was left.
func (m *migration) connect() (finished bool, err error) {
	from, to := m.from, m.to
	if err := disk.MakeDir(to.opts.Dir); err != nil {
		return false, err
	}
	if to.blobs, err = openBlobs(to.opts); err != nil {
		return false, err
	}
	m.sameBlobs = from.blobs.Locate("") == to.blobs.Locate("") && (from.opts.S3.Endpoint == to.opts.S3.Endpoint || !strings.HasPrefix(to.opts.Blobs, "s3:"))
	if m.sameCatalog = !from.shared() && !to.shared() && sameFolder(from.opts.Dir, to.opts.Dir); !m.sameCatalog {
		if to.db, err = openCatalog(to.opts); err == nil {
			err = prepareSchema(to.db, true)
		}
	}
	var left bool
	if err == nil {
		err = from.update(func(t *txn) {
			if m.id, left = cmp.Or(t.meta(metaID), randomID()), t.meta(metaState) == stateLeft; left {
				m.move = t.meta(metaMove)
			}
			t.setMeta(metaID, m.id)
			t.setMeta(metaMove, m.move)
		})
	}
	if err == nil && !m.sameCatalog {
		err = to.update(func(t *txn) {
			state, knowsMove := t.meta(metaState), t.meta(metaMove) == m.move
			switch {
			case left && knowsMove && state != stateLeft:
				t.setMeta(metaState, "")
				finished = true
			case knowsMove:
				m.sameCatalog = true // under another name
			case t.meta(metaFormat) != "" && (t.meta(metaID) != m.id || state == ""):
				t.Fail(errors.New("the catalog to move to has a store in it, and a migration replaces none: name an empty one"))
			}
		})
	}
	switch {
	case err != nil || finished:
		return finished, err
	case left:
		return false, errors.New("the store has been moved elsewhere already: migrate from there")
	case from.Ready() != nil:
		if marker, _ := from.marker.Load().(string); m.sameCatalog && to.findMarker(marker) == nil {
			return true, nil // only the blobs were to move, and have
		}
		return false, from.Ready()
	case m.sameCatalog && m.sameBlobs:
		return false, errors.New("both configurations name the same catalog and the same blobs")
	}
	if err := cmp.Or(m.markSource(), mayUse(to.blobs, m.id)); err != nil {
		return false, err
	}
	return false, from.shareKey(to.opts.KeyFile)
}

// markSource gives an embedded store a marker, by which its folder is known if the store comes back.
func (m *migration) markSource() error {
	s := m.from
	if marker, _ := s.marker.Load().(string); marker != "" {
		return nil
	}
	marker, err := s.placeMarker(s.blobs, m.id, s.key)
	if err != nil {
		return err
	}
	return s.update(func(t *txn) {
		t.setMeta(metaMarker, marker)
		t.committed = append(t.committed, func() { s.marker.Store(marker) })
	})
}

// shareKey sees to it that a file has the store's key.
func (s *Store) shareKey(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		key, err := loadKey(path, false)
		if err == nil && key.Only(s.key.String()) == nil {
			err = fmt.Errorf("%s has another key than %s", path, s.opts.KeyFile)
		}
		return err
	}
	text, err := os.ReadFile(s.opts.KeyFile)
	if err = cmp.Or(err, disk.MakeDir(filepath.Dir(path))); err != nil {
		return err
	}
	return disk.WriteFile(path, text)
}

// checkQueues refuses to leave mail behind that could not be delivered without the store.
func (m *migration) checkQueues() error {
	from, to := m.from, m.to
	if m.Running != nil {
		return nil
	} else if !sameFolder(from.opts.Dir, to.opts.Dir) && holdsMail(from.opts.Dir) {
		return fmt.Errorf("mail is waiting in %s, and a queue does not move: keep data_dir as it is, or run the server until its queue is empty", from.opts.Dir)
	}
	return from.view(func(t *txn) {
		for _, n := range t.nodes() {
			if n.ID != from.process.Node && n.Holds > 0 && !to.shared() {
				t.Fail(fmt.Errorf("mail is waiting on %s, which cannot use an embedded catalog: run it until its queue is empty, or cmstore node forget %s", n.Name, n.ID))
			}
		}
	})
}

// cutOver runs while nothing else uses the store.
func (m *migration) cutOver() error {
	from := m.from
	// Work in progress stays behind, so none may be left.
	err := from.update(func(t *txn) {
		for _, key := range transferTable.KeysUnder(t, "") {
			t.dropTransfer(key)
		}
	})
	if err = cmp.Or(err, from.tidy(true), from.saveRecords()); err != nil {
		return err
	}
	marker := from.marker.Load().(string)
	if !m.sameBlobs {
		if marker, err = m.settleBlobs(); err != nil {
			return err
		}
	}
	if !m.sameCatalog {
		if err := m.copyCatalog(marker); err != nil {
			return err
		}
	}
	err = from.update(func(t *txn) {
		if t.Fail(t.Tx.Clear(string(copiedTable))); m.sameCatalog {
			t.setMeta(metaMarker, marker)
		} else {
			t.setMeta(metaState, stateLeft)
		}
	})
	if err == nil && !m.sameCatalog {
		err = m.to.update(func(t *txn) { t.setMeta(metaState, "") })
	}
	if err != nil {
		return err
	}
	return removeOtherMarkers(m.to.blobs, marker) // which are all ours: see [mayUse]
}

func (m *migration) copyCatalog(marker string) error {
	from, to := m.from, m.to
	var copied, read []byte
	err := from.view(func(src *txn) {
		src.Fail(to.update(func(t *txn) {
			for name, value := range map[string]string{
				metaFormat: src.meta(metaFormat), metaKey: src.meta(metaKey), metaNextKey: src.meta(metaNextKey),
				metaID: m.id, metaMove: m.move, metaMarker: marker, metaState: stateArriving,
			} {
				t.setMeta(name, value)
			}
			for _, name := range transient {
				t.Fail(t.Tx.Clear(name))
			}
		}))
		if src.Err == nil {
			rows, err := catalog.Copy(to.db, src.Tx, contents)
			src.Fail(err)
			m.Rows, copied = rows, src.digest()
		}
	})
	if err == nil {
		err = to.view(func(t *txn) { read = t.digest() })
	}
	if err == nil && string(read) != string(copied) {
		err = errors.New("the new catalog does not read as it was written")
	}
	if err != nil {
		return err
	}
	if database, is := from.db.(*catalog.Database); is {
		m.Unused = append(m.Unused, "the tables cmmail_* in "+database.Name)
	} else {
		m.Unused = append(m.Unused, filepath.Join(from.opts.Dir, catalogName))
	}
	return m.settleNodes()
}

// digest hashes all that a migration moves.
func (t *txn) digest() []byte {
	sum := sha256.New()
	for _, name := range contents {
		sequence, err := t.Tx.Sequence(name)
		fmt.Fprintln(sum, name, sequence)
		t.Fail(cmp.Or(err, t.Tx.Scan(name, "", "", func(key string, value []byte) bool {
			fmt.Fprintf(sum, "%d %d %s%s", len(key), len(value), key, value)
			return true
		})))
	}
	return sum.Sum(nil)
}

// settleNodes files this machine's holds under the name that it has in the new store.
func (m *migration) settleNodes() error {
	from, to := m.from, m.to
	if !to.shared() {
		return cmp.Or(to.update(func(t *txn) { t.Fail(t.Tx.Clear(string(nodeTable))) }),
			disk.SyncDir(to.opts.Dir), disk.Adopt(filepath.Join(to.opts.Dir, catalogName)))
	}
	node, _, err := nodeID(to.opts.Dir)
	if err == nil {
		err = saveNodeID(to.opts.Dir, node)
	}
	if err != nil {
		return err
	}
	return to.update(func(t *txn) {
		if own, found := nodeTable.Get(t, from.process.Node); found {
			own.Until = time.Time{}
			nodeTable.Delete(t, from.process.Node)
			nodeTable.Put(t, node, own)
		}
		for _, hold := range sendingTable.Of(t, holds) {
			if sending := sendingTable.Need(t, hold[1]); !from.shared() || sending.HeldAt == from.process.Node {
				sending.HeldAt = node
				t.putSending(sending)
			}
		}
	})
}
