package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/store/blob"
	"cmmail/internal/store/disk"
)

// A load is one blob to be moved.
type load struct {
	id, sum string
	size    int64
	lost    bool   // so it is not expected to read
	stamp   string // of the copy, once that has been verified
}

// eachPage walks the blobs in short transactions, because the store may be in use.
func (m *migration) eachPage(visit func([]*load) error) (err error) {
	const pageSize = 32
	for after, more := "", true; more && err == nil; {
		var page []*load
		err = m.from.view(func(t *txn) {
			ids := mediaTable.KeysAfter(t, after, pageSize)
			more = len(ids) == pageSize
			for _, after = range ids {
				media := mediaTable.Need(t, after)
				page = append(page, &load{id: media.ID, sum: media.BlobSHA256, size: media.Size, lost: media.Lost})
				for _, p := range t.parts(media.ID) {
					page = append(page, &load{id: p.ID, sum: p.BlobSHA256, size: p.Size, lost: media.Lost})
				}
			}
			for _, l := range page {
				l.stamp, _ = copiedTable.Get(t, l.id)
			}
		})
		if err == nil {
			err = visit(page)
		}
	}
	return err
}

func (m *migration) copyBlobs(progress Progress) error {
	if m.sameBlobs {
		return nil
	}
	var done, total int64
	err := m.from.view(func(t *txn) {
		mediaTable.Each(t, "", func(_ string, media mediaRecord) bool {
			total += media.Size + media.Conversion.Bytes
			return true
		})
	})
	if err = cmp.Or(err, m.claimBlobs()); err != nil {
		return err
	}
	var counting sync.Mutex
	return m.eachPage(func(page []*load) error {
		var group errgroup.Group
		group.SetLimit(4)
		for _, l := range page {
			group.Go(func() error {
				copied, err := m.carry(l)
				if err != nil {
					return err
				}
				counting.Lock()
				defer counting.Unlock()
				if done += l.size; copied {
					m.Blobs, m.Bytes = m.Blobs+1, m.Bytes+l.size
				} else if l.stamp != "" {
					m.Earlier++
				}
				return progress.report(done, max(done, total))
			})
		}
		return cmp.Or(group.Wait(), m.from.update(func(t *txn) {
			for _, l := range page {
				copiedTable.Put(t, l.id, l.stamp)
			}
		}))
	})
}

// claimBlobs lets a migration that is resumed know the place for its own.
func (m *migration) claimBlobs() error {
	for _, err := range m.to.blobs.List(markerPrefix + m.id) {
		return err
	}
	_, err := m.from.placeMarker(m.to.blobs, m.id, m.from.key)
	return err
}

// carry sees to it that the new place has a blob whole. It reads back what it has not verified before.
func (m *migration) carry(l *load) (copied bool, err error) {
	to, name, verified := m.to.blobs, blobName(l.id), l.stamp
	l.stamp = ""
	check := func() error {
		info, err := to.Stat(name)
		stamp := to.Locate(name) + " " + info.Version
		if err == nil && (copied || stamp != verified) {
			err = verify(to, l.id, l.sum)
		}
		if err == nil {
			l.stamp = stamp
		}
		return err
	}
	if err := check(); err == nil || errors.Is(err, ErrUnavailable) {
		return false, err
	}
	path := m.from.newSpoolPath()
	defer os.Remove(path)
	file, err := disk.Create(path)
	if err != nil {
		return false, err
	}
	if err := errors.Join(copyBlob(file, m.from.blobs, l.id, l.sum), file.Close()); err != nil {
		return false, m.excuse(l, err)
	}
	if err := to.Put(name, path); err != nil {
		return false, err
	}
	copied = true
	return true, check()
}

// excuse lets a blob stay behind that is known to be lost, or has been deleted meanwhile.
func (m *migration) excuse(l *load, fault error) error {
	inUse := true
	if m.from.isOutage(fault) {
		return fault
	} else if err := m.from.view(func(t *txn) { inUse = t.refersTo(l.id) }); err != nil || l.lost || !inUse {
		return err
	}
	return fmt.Errorf("%w: if the stored file is at fault, copy it back from a backup, or run cmstore check --repair", fault)
}

// settleBlobs clears the new place of what the store no longer has, and returns its new marker.
func (m *migration) settleBlobs() (marker string, err error) {
	from, to := m.from, m.to.blobs
	var strays []string
	err = from.snapshot(func(t *txn, _ string) {
		t.Fail(from.strays(to, t, func(name string) error {
			strays = append(strays, name)
			return nil
		}))
	})
	for _, name := range strays {
		if err == nil {
			err = to.Remove(name)
		}
	}
	if err == nil {
		err = to.Tidy(func(name string) (bool, error) { return isBlobName(name), nil })
	}
	if err != nil {
		return "", err
	}
	for _, folder := range blobFolders {
		if _, is := to.(blob.Folder); is {
			if err := disk.Adopt(to.Locate(folder)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return "", err
			}
		}
		for _, err := range from.blobs.List(folder + "/") {
			if err == nil {
				m.Unused = append(m.Unused, from.blobs.Locate(folder))
			}
			break
		}
	}
	if marker, err = from.placeMarker(to, m.id, from.key); err != nil {
		return "", err
	}
	// One place may have two names, and must then not be called unused.
	if _, err := from.blobs.Stat(marker); err == nil {
		m.Unused = nil
	}
	return marker, nil
}
