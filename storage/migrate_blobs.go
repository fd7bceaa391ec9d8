package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/store/blob"
	"cmmail/internal/store/disk"
)

const (
	// mediaPerPage keeps each transaction short, because the store may be in use.
	mediaPerPage   = 32
	parallelCopies = 4
)

// A blobToMove is a media's original or one of its parts.
type blobToMove struct {
	id   string
	sum  string
	size int64
	// lost says that the media is marked as lost, so the blob is not expected to read.
	lost bool
	// stamp identifies the place and the version of the copy that has been verified, if any.
	stamp string
}

// A blobCopier copies the blobs of a migration, and counts them in its result.
type blobCopier struct {
	*migration
	progress Progress
	total    int64

	mu   sync.Mutex // guards done and the counts in the migration
	done int64
}

// copyBlobs gives the target a verified copy of every blob. The store may be in use meanwhile.
func (m *migration) copyBlobs(progress Progress) error {
	if m.sameBlobs {
		return nil
	}
	c := &blobCopier{migration: m, progress: progress}
	err := m.from.view(func(t *txn) {
		mediaTable.Each(t, "", func(_ string, media mediaRecord) bool {
			c.total += media.Size + media.Conversion.Bytes
			return true
		})
	})
	if err != nil {
		return err
	}
	if err := m.claimTargetBlobs(); err != nil {
		return err
	}

	after := ""
	for {
		page, next, err := m.blobPage(after)
		if err != nil {
			return err
		}
		if err := c.copyPage(page); err != nil {
			return err
		}
		if next == "" {
			return nil
		}
		after = next
	}
}

// claimTargetBlobs places a marker at the target, by which a resumed migration knows it as its own.
func (m *migration) claimTargetBlobs() error {
	claimed, err := hasBlobUnder(m.to.blobs, markerPrefix+m.storeID)
	if err != nil || claimed {
		return err
	}
	_, err = m.from.placeMarker(m.to.blobs, m.storeID, m.from.key)
	return err
}

// blobPage returns the blobs of the media that follow an id. It also returns the id to go on
// after, which is "" at the end.
func (m *migration) blobPage(after string) (page []*blobToMove, next string, err error) {
	err = m.from.view(func(t *txn) {
		ids := mediaTable.KeysAfter(t, after, mediaPerPage)
		for _, id := range ids {
			media := mediaTable.Need(t, id)
			page = append(page, &blobToMove{id: media.ID, sum: media.BlobSHA256, size: media.Size, lost: media.Lost})
			for _, p := range t.parts(media.ID) {
				page = append(page, &blobToMove{id: p.ID, sum: p.BlobSHA256, size: p.Size, lost: media.Lost})
			}
		}
		for _, b := range page {
			b.stamp, _ = copiedTable.Get(t, b.id)
		}
		if len(ids) == mediaPerPage {
			next = ids[mediaPerPage-1]
		}
	})
	return page, next, err
}

func (c *blobCopier) copyPage(page []*blobToMove) error {
	var group errgroup.Group
	group.SetLimit(parallelCopies)
	for _, b := range page {
		group.Go(func() error {
			copied, err := c.ensureCopy(b)
			if err != nil {
				return err
			}
			return c.count(b, copied)
		})
	}
	copyErr := group.Wait()

	// The stamps are saved even after a failure, so that the next call need not read those copies again.
	saveErr := c.from.update(func(t *txn) {
		for _, b := range page {
			copiedTable.Put(t, b.id, b.stamp)
		}
	})
	if copyErr != nil {
		return copyErr
	}
	return saveErr
}

func (c *blobCopier) count(b *blobToMove, copied bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case copied:
		c.Blobs++
		c.Bytes += b.size
	case b.stamp != "":
		c.Earlier++
	}
	c.done += b.size
	return c.progress.report(c.done, max(c.done, c.total))
}

// ensureCopy sees to it that the target has a blob whole, and reports whether it had to copy it.
// Afterwards, b.stamp is empty unless the target's copy is known to be good.
func (m *migration) ensureCopy(b *blobToMove) (copied bool, err error) {
	b.stamp, err = m.verifyCopy(b, b.stamp)
	if b.stamp != "" || errors.Is(err, ErrUnavailable) {
		return false, err
	}

	path := m.from.newSpoolPath()
	defer os.Remove(path)
	err = m.from.spoolBlob(b.id, b.sum, path, m.to.blobs)
	if errors.Is(err, disk.ErrFloor) {
		return false, fmt.Errorf("no room in %s to copy a file: %w", m.from.opts.Dir, err)
	}
	if err != nil {
		return false, m.judgeReadError(b, err)
	}
	if err := m.to.blobs.Put(blobName(b.id), path); err != nil {
		return false, err
	}
	b.stamp, err = m.verifyCopy(b, "")
	return true, err
}

// verifyCopy returns the stamp of the target's copy of a blob, if that copy is good. It reads the
// copy back unless its stamp is the trusted one.
func (m *migration) verifyCopy(b *blobToMove, trusted string) (string, error) {
	target := m.to.blobs
	name := blobName(b.id)
	info, err := target.Stat(name)
	if err != nil {
		return "", err
	}
	stamp := target.Locate(name) + " " + info.Version
	if stamp == trusted {
		return stamp, nil
	}
	if err := verifyBlob(target, b.id, b.sum); err != nil {
		return "", err
	}
	return stamp, nil
}

// judgeReadError returns nil if a blob that does not read may stay behind. That is so if it is
// known to be lost, or has been deleted meanwhile.
func (m *migration) judgeReadError(b *blobToMove, readErr error) error {
	if m.from.isOutage(readErr) {
		return readErr
	}
	var inUse bool
	err := m.from.view(func(t *txn) {
		inUse = t.refersTo(b.id)
	})
	if err != nil {
		return err
	}
	if b.lost || !inUse {
		return nil
	}
	return fmt.Errorf("%w: if the stored file is at fault, copy it back from a backup, or run cmstore check --repair",
		readErr)
}

// finishBlobs makes the target's blobs ready for use, and returns their new marker.
func (m *migration) finishBlobs() (string, error) {
	if err := m.pruneTargetBlobs(); err != nil {
		return "", err
	}
	for _, folder := range blobFolders {
		if err := adoptFolder(m.to.blobs, folder); err != nil {
			return "", err
		}
		// The list is only advice, so a folder that cannot be read is left out.
		if hasBlobs, _ := hasBlobUnder(m.from.blobs, folder+"/"); hasBlobs {
			m.Unused = append(m.Unused, m.from.blobs.Locate(folder))
		}
	}

	marker, err := m.from.placeMarker(m.to.blobs, m.storeID, m.from.key)
	if err != nil {
		return "", err
	}
	// One place may have two names, and must then not be called unused.
	_, err = m.from.blobs.Stat(marker)
	isSamePlace := err == nil
	if isSamePlace {
		m.Unused = nil
	}
	return marker, nil
}

// pruneTargetBlobs deletes half-written copies, and copies of blobs that the store no longer has.
func (m *migration) pruneTargetBlobs() error {
	target := m.to.blobs
	strays, err := m.from.strayBlobs(target)
	if err != nil {
		return err
	}
	for _, name := range strays {
		if err := target.Remove(name); err != nil {
			return err
		}
	}
	return target.Tidy(func(name string) (bool, error) { return isBlobName(name), nil })
}

// adoptFolder gives a local folder of blobs to the owner of its parent. A bucket needs nothing.
func adoptFolder(blobs blob.Store, folder string) error {
	if _, isLocal := blobs.(blob.Folder); !isLocal {
		return nil
	}
	err := disk.Adopt(blobs.Locate(folder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
