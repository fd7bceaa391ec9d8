package storage

import (
	"fmt"
	"slices"
	"time"
)

// Delete withdraws a sending. Its links then say so.
func (s *Store) Delete(id string) error {
	return s.update(withSending(id, func(t *txn, sending Sending) {
		t.endSending(sending, Deleted)
	}))
}

// Extend makes a sending live until at least expires. It never shortens its life.
func (s *Store) Extend(id string, expires, remindAt time.Time) error {
	return s.update(withSending(id, func(t *txn, sending Sending) {
		if sending.Expires.IsZero() || !expires.After(sending.Expires) {
			return
		}
		sending.Expires = wholeSeconds(expires)
		sending.RemindAt = remindAt
		sending.Expired = false
		t.putSending(sending)
	}))
}

// wholeSeconds rounds up, so that an expiry is never early.
func wholeSeconds(t time.Time) time.Time {
	return t.Add(time.Second - 1).Truncate(time.Second).UTC()
}

// activeSending returns a sending, and whether it exists and has not ended.
func (t *txn) activeSending(id string) (Sending, bool) {
	sending, found := sendingTable.Get(t, id)
	return sending, found && sending.Ended == ""
}

// withSending returns a transaction that runs step on a sending, or fails if that has ended.
func withSending(id string, step func(*txn, Sending)) func(*txn) {
	return func(t *txn) {
		sending, found := t.activeSending(id)
		if !found {
			t.Fail(fmt.Errorf("%q: %w", id, ErrUnknownSending))
			return
		}
		step(t, sending)
	}
}

// putSending writes a record, and brings the indexes and the sendings that it quotes in line with it.
func (t *txn) putSending(s Sending) {
	old, found := sendingTable.Get(t, s.ID)
	var oldRows []indexRow
	if found {
		oldRows = old.indexRows()
	}
	newRows := s.indexRows()

	for _, row := range oldRows {
		if !slices.ContainsFunc(newRows, row.equal) {
			row.index.Remove(t, row.tuple...)
		}
	}
	for _, row := range newRows {
		if !slices.ContainsFunc(oldRows, row.equal) {
			row.index.Add(t, row.tuple...)
		}
	}
	sendingTable.Put(t, s.ID, s)

	for _, quoted := range slices.Concat(old.quotedSendings(), s.quotedSendings()) {
		t.updateQuotedUntil(quoted)
	}
}

// addSending files a new sending of a media, and returns its id. The account is charged unless it
// has that media already.
func (t *txn) addSending(media Media, s Sending) string {
	s.ID = t.NextID(string(sendingTable))
	s.Expires = wholeSeconds(s.Expires)
	s.MediaID = media.ID
	s.SHA256 = media.SHA256
	s.Size = media.Size
	s.Download = media.IsDownload()

	if !t.accountHasMediaOf(s) {
		t.charge(s.key(), s.Size)
	}
	t.putSending(s)
	return s.ID
}

// accountHasMediaOf reports whether any stored sending in the account of s uses the media of s.
func (t *txn) accountHasMediaOf(s Sending) bool {
	return holdings.Has(t, s.key(), s.SHA256, s.MediaID)
}

// endSending ends a sending's links at once. The sending frees its media as soon as it has no
// holder, and a media is deleted when its last sending frees it.
func (t *txn) endSending(s Sending, why Ending) {
	if s.Freed {
		return
	}
	if s.Ended == "" {
		s.Ended = why
		s.Subject = ""
		s.Clips = nil
		for _, link := range t.linksOf(s.ID) {
			t.endLink(link.tokenHash, why)
		}
	}
	s.Freed = s.Holder == ""
	t.putSending(s)

	if !t.accountHasMediaOf(s) {
		t.charge(s.key(), -s.Size)
	}
	if !mediaUses.Has(t, s.MediaID) {
		t.deleteMedia(s.MediaID)
		t.freed += s.Size
	}
}

// eraseSending leaves no trace of a sending. It is for one whose links nobody has been given.
func (t *txn) eraseSending(s Sending) {
	t.endSending(s, Undelivered)
	for _, link := range t.linksOf(s.ID) {
		linkTable.Delete(t, link.tokenHash)
		sendingLinks.Remove(t, s.ID, link.id, link.tokenHash)
	}
	sendingTable.Delete(t, s.ID)
}
