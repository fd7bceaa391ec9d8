package storage

import (
	"errors"
	"slices"

	"cmmail/internal/media/sniff"
)

// existingCopy returns the id of an undamaged copy of a file which the share's account has and may
// use again, or "". Sealed media is used again only within its own batch. The same bytes may have
// been stored as a download, which is never played, so that counts as another file.
func (c *commit) existingCopy(t *txn, share Share, f File) string {
	found := ""
	holdings.Scan(t, []string{share.key(), f.Sum()}, func(tuple []string) bool {
		id := tuple[0]
		media := mediaTable.Need(t, id)
		sealedByAnotherBatch := media.Sealed && c.keys[id] == nil
		isOtherKind := (media.Type == sniff.OtherType) != (f.Type == sniff.OtherType)
		if c.damaged[id] || media.Sealed != share.isSealed() || sealedByAnotherBatch || isOtherKind {
			return true
		}
		found = id
		return false
	})
	return found
}

// mediaFor returns the media that a share uses for a file, and puts its key in c.keys. It prefers
// a copy that the account has already.
func (c *commit) mediaFor(t *txn, share Share, f File) Media {
	if id := c.existingCopy(t, share, f); id != "" {
		record := mediaTable.Need(t, id)
		if c.keys[id] == nil {
			c.keys[id] = t.mediaKey(record)
		}
		return record.Media
	}
	if f.Same != nil {
		return c.linkedMedia(t, f.Same)
	}
	return c.uploadedMedia(t, f, share)
}

func (c *commit) linkedMedia(t *txn, link *Link) Media {
	record, found := mediaTable.Get(t, link.Media.ID)
	if !found {
		t.Fail(ErrUnknownMedia)
		return Media{}
	}
	if link.Sending.Privacy != ForAnyone {
		t.Fail(errors.New("private media is never given a new sending"))
		return Media{}
	}
	key, err := link.key()
	t.Fail(err)
	c.keys[record.ID] = key
	return record.Media
}

// uploadedMedia files an upload as new media, unless an earlier share has done so.
func (c *commit) uploadedMedia(t *txn, f File, share Share) Media {
	sealed := share.isSealed()
	u := f.Upload
	media := Media{ID: u.id, Type: f.Type, Size: u.size, SHA256: u.SHA256(), Duration: f.Duration, Sealed: sealed}
	c.keys[u.id] = u.key
	if _, isFiled := mediaTable.Get(t, u.id); isFiled {
		return media
	}

	record := mediaRecord{Media: media, BlobSHA256: u.blobSHA256(), Added: t.Now.UTC()}
	if !sealed {
		record.Key = t.wrapMediaKey(u.key)
	}
	// Nobody will play media that is only held, so converting it would be a waste.
	if share.isHoldOnly() && c.endsWithHolds() {
		record.Conversion.Done = true
	}
	t.putMedia(record)
	return media
}

// endsWithHolds reports whether the shares that only hold media come after all others. No other
// share then uses media that one of them has filed.
func (c *commit) endsWithHolds() bool {
	first := slices.IndexFunc(c.Shares, Share.isHoldOnly)
	return !slices.ContainsFunc(c.Shares[first:], func(later Share) bool { return !later.isHoldOnly() })
}
