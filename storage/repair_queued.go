package storage

import (
	"iter"
	"strconv"
	"time"

	"cmmail/crypto"
)

// A QueuedFile is what a queued message knows of one of its files. A repair makes lost records
// anew from it.
type QueuedFile struct {
	// Sending is the one from which bulk is read. Its Holder is the message. It lacks the account,
	// the privacy and the media.
	Sending Sending
	Type    string
	Links   []QueuedLink
	// NeedsBulk says that a recipient who still waits must get the file as an attachment.
	NeedsBulk bool
}

// A QueuedLink is one recipient's link to a [QueuedFile].
type QueuedLink struct {
	Token            crypto.Token
	Recipient, Owner string
	Privacy          Privacy
	// Waits says that the link is yet to be mailed.
	Waits bool
	// Share, if set, has the account and the terms of the link's sending, where a mail has several.
	Share *Share
	// WrittenAs is as in [Link].
	WrittenAs string
}

// A queueMender has what the surviving indexes say of records that may be lost.
type queueMender struct {
	*mender
	holdings     map[string][]string // the tuple of each sending
	sendingOf    map[string]string   // by the hash of a link's token
	mailboxHolds map[string]int      // by sending
	// keptUntil has each sending's time in the expiration queue, which counts extensions and replies.
	keptUntil map[string]time.Time
	deleted   map[string]bool // by sending
}

// mendQueued brings back what queued mail needs, and names the mail for which that fails.
func (m *mender) mendQueued(files iter.Seq[QueuedFile]) {
	if files == nil {
		return
	}
	q := m.newQueueMender()
	for file := range files {
		q.restoreSendings(file)
		keys := q.keysFromLinks(file)
		q.restoreLinks(file, keys)
		if file.NeedsBulk && q.serverKey(file.Sending.ID) == nil {
			m.note("the queued message %s has lost %q: it bounces at give_up for those who must get it attached",
				file.Sending.Holder, file.Sending.Name)
		}
	}
}

func (m *mender) newQueueMender() queueMender {
	q := queueMender{
		mender:       m,
		holdings:     map[string][]string{},
		sendingOf:    map[string]string{},
		mailboxHolds: map[string]int{},
		keptUntil:    map[string]time.Time{},
		deleted:      map[string]bool{},
	}
	expiring.Scan(m, nil, func(tuple []string) bool {
		seconds, _ := strconv.ParseInt(tuple[0], 16, 64) // What is no time counts as long ago.
		q.keptUntil[tuple[1]] = time.Unix(seconds, 0).UTC()
		return true
	})
	holdings.Scan(m, nil, func(tuple []string) bool {
		if len(tuple) == 4 {
			q.holdings[tuple[3]] = tuple
		}
		return true
	})
	sendingLinks.Scan(m, nil, func(tuple []string) bool {
		q.sendingOf[tuple[2]] = tuple[0]
		return true
	})
	mailboxHoldTable.Each(m, "", func(_ string, hold Keeper) bool {
		for _, id := range hold.Sendings {
			if hold.Holds {
				q.mailboxHolds[id]++
			}
		}
		return true
	})
	return q
}

// restoreSendings makes a file's lost sendings anew. The message says who may use them.
func (q queueMender) restoreSendings(file QueuedFile) {
	file.Sending.Download = Media{Type: file.Type}.IsDownload()
	for _, link := range file.Links {
		record, found := linkTable.Get(q, link.Token.ID())
		if found {
			q.sendingOf[link.Token.ID()] = record.Sending
		}
		if record.Ended == Deleted {
			q.deleted[record.Sending] = true
		}
	}
	for _, link := range file.Links {
		s := file.Sending
		s.Privacy = link.Privacy
		if link.Share != nil {
			s.Expires = link.Share.Expires
			s.FixedExpiry = link.Share.FixedExpiry
			s.NoStatistics = link.Share.NoStatistics
			if link.Share.NoReplies {
				s.ReplyTo = ""
			}
		}
		s.ID = q.sendingOf[link.Token.ID()]
		q.restoreSending(s)
	}

	// No link is known to belong to this one, so it gets the strictest privacy that it may have had.
	s := file.Sending
	s.Privacy = ForRecipient
	if len(file.Links) > 0 {
		s.Privacy = file.Links[0].Privacy
	}
	for _, link := range file.Links {
		if s.Privacy == ForAnyone || link.Privacy == Sealed {
			s.Privacy = link.Privacy
		}
	}
	q.restoreSending(s)
}

// restoreSending files a sending if it is lost, and its holding says which media it had.
func (q queueMender) restoreSending(s Sending) {
	holding := q.holdings[s.ID]
	if _, found := sendingTable.Get(q, s.ID); found || holding == nil {
		return
	}
	s.Account = parseAccount(holding[0])
	s.SHA256 = holding[1]
	s.MediaID = holding[2]
	if media, found := mediaTable.Get(q, s.MediaID); found && media.Size != s.Size {
		return // The holding is that of a transaction which was never committed.
	}
	if q.deleted[s.ID] {
		s.Ended = Deleted
		s.Subject = ""
	}
	if !s.Expires.IsZero() && q.keptUntil[s.ID].After(s.Expires) {
		s.Expires = q.keptUntil[s.ID]
	}
	s.HeldAt = q.store.nodeID()
	s.Keepers = q.mailboxHolds[s.ID]
	sendingTable.Put(q, s.ID, s)
	q.note("sending %s (%q of %s) has been made anew from the queued message %s", s.ID, s.Name, s.Owner, s.Holder)
}

// keysFromLinks returns the keys that a file's surviving links have, by media id. If the record of
// media that is not sealed is lost, the server gets its key back.
func (q queueMender) keysFromLinks(file QueuedFile) map[string]*crypto.Key {
	keys := map[string]*crypto.Key{}
	for _, link := range file.Links {
		record, _ := linkTable.Get(q, link.Token.ID())
		s, found := sendingTable.Get(q, record.Sending)
		if !found || keys[s.MediaID] != nil {
			continue
		}
		key, err := link.Token.Unwrap(record.Key)
		if err != nil {
			continue // The link has ended.
		}
		keys[s.MediaID] = key
		if _, found := mediaTable.Get(q, s.MediaID); !found && link.Privacy != Sealed {
			media := Media{ID: s.MediaID, Type: file.Type, Size: s.Size, SHA256: s.SHA256}.beforeConversion()
			mediaTable.Put(q, media.ID, mediaRecord{Media: media, Key: q.wrapMediaKey(key), Added: s.Created})
		}
	}
	return keys
}

// serverKey returns the key to a sending's media, or nil if the server has none.
func (q queueMender) serverKey(sending string) *crypto.Key {
	s, _ := sendingTable.Get(q, sending)
	media, _ := mediaTable.Get(q, s.MediaID)
	key, err := q.store.key.Unwrap(media.Key.Ciphertext)
	if err != nil {
		return nil
	}
	return key
}

// restoreLinks files anew the lost links that are yet to be mailed. One that has been mailed stays
// lost, because it may have been withdrawn for getting into the wrong hands.
func (q queueMender) restoreLinks(file QueuedFile, keys map[string]*crypto.Key) {
	var restored, lost []string
	for _, link := range file.Links {
		if !link.Waits {
			continue
		}
		record, found := linkTable.Get(q, link.Token.ID())
		_, hasSending := sendingTable.Get(q, record.Sending)
		switch {
		case hasSending:
		case !found && q.restoreLink(file, link, keys):
			restored = append(restored, link.Recipient)
		default:
			lost = append(lost, link.Recipient)
		}
	}

	s := file.Sending
	if len(restored) > 0 {
		q.note("links to %q in the queued message %s have been made anew, even if they were revoked: those of %v",
			s.Name, s.Holder, restored)
	}
	if len(lost) > 0 {
		q.note("the queued message %s goes out with links to %q that do not work, so tell its sender: those of %v",
			s.Holder, s.Name, lost)
	}
}

// restoreLink reports whether it has found the link's sending and its key.
func (q queueMender) restoreLink(file QueuedFile, link QueuedLink, keys map[string]*crypto.Key) bool {
	hash := link.Token.ID()
	id, isIndexed := q.sendingOf[hash]
	if !isIndexed {
		id = file.Sending.ID
	}
	s, found := sendingTable.Get(q, id)
	if !found || (!isIndexed && !link.fits(s)) {
		return false
	}
	key := keys[s.MediaID]
	if key == nil {
		key = q.serverKey(id)
	}
	if key == nil {
		return false
	}
	record := linkRecord{Sending: id, Recipient: link.Recipient, WrittenAs: link.WrittenAs, Key: link.Token.Wrap(key)}
	linkTable.Put(q, hash, record)
	return true
}

// fits reports whether a sending has the owner that a link had, and protects its recipient as well.
func (l QueuedLink) fits(s Sending) bool {
	if s.Owner != l.Owner || s.Privacy != l.Privacy {
		return false
	}
	return l.Share == nil || (s.Account == l.Share.Account && s.NoStatistics == l.Share.NoStatistics)
}
