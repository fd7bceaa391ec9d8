package storage

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"mime"
	"path"
	"slices"
	"strings"

	"cmmail/internal/media/sniff"
)

// foundOwner owns media that has lost its sendings, if nothing tells whose it was.
const foundOwner = "lost+found"

// mendMedia gives every sending its media record, and every media a sending.
func (m *mender) mendMedia() {
	used := map[string]bool{}
	sendingTable.Each(m, "", func(_ string, s Sending) bool {
		if s.Freed {
			return true
		}
		used[s.MediaID] = true
		if _, found := mediaTable.Get(m, s.MediaID); !found {
			m.rebuildMedia(s)
		}
		return true
	})

	accounts := map[string]string{} // by media id
	holdings.Scan(m, nil, func(tuple []string) bool {
		if len(tuple) == 4 && !used[tuple[2]] {
			accounts[tuple[2]] = tuple[0]
		}
		return true
	})

	for _, id := range mediaTable.KeysUnder(m, "") {
		if m.loss.Has(string(mediaTable)) {
			m.dropOldKey(id)
		}
		if used[id] {
			continue
		}
		if adopted := m.adoptMedia(id, parseAccount(accounts[id])); adopted.ID != "" {
			m.note("a file of %d bytes has lost its sendings, and is kept as sending %s of %s, which never expires",
				adopted.Size, adopted.ID, adopted.Owner)
		}
	}
}

// rebuildMedia makes a media's record from its sending. The links still have the media's key, but
// the server's copy is gone, as with sealed media. The check that follows fills in the blob's hash.
func (m *mender) rebuildMedia(s Sending) {
	media := Media{ID: s.MediaID, Type: guessType(s), Size: s.Size, SHA256: s.SHA256, Sealed: true}
	mediaTable.Put(m, media.ID, mediaRecord{Media: media.beforeConversion(), Lost: true, Added: s.Created})
	m.note("the server's key to the media of sending %s (%q of %s) is gone: "+
		"its links still open it, but it cannot get new links or go out as an attachment", s.ID, s.Name, s.Owner)
}

// guessType returns a type for a sending's media, whose record is lost. A wrong guess at audio or
// video still plays, because browsers and ffmpeg go by the content.
func guessType(s Sending) string {
	ext := path.Ext(s.Name)
	// A presentation is a ZIP file, which does not play without its type.
	if s.Download || strings.EqualFold(ext, ".zip") {
		return sniff.OtherType
	}
	byName := mime.TypeByExtension(ext)
	if strings.HasPrefix(byName, "audio/") || strings.HasPrefix(byName, "video/") {
		return byName
	}
	return "video/mp4"
}

// dropOldKey is for a record that may be from before a rotation of the server key.
func (m *mender) dropOldKey(id string) {
	media := mediaTable.Need(m, id)
	if media.Sealed || m.Err != nil {
		return
	}
	if _, err := m.store.key.Unwrap(media.Key.Ciphertext); err != nil {
		media.Sealed = true
		media.Key.Ciphertext = nil
		mediaTable.Put(m, id, media)
		m.note("the server's key to media %s is gone, but its links still open it", id)
	}
}

// adoptMedia gives a media that no sending uses a new one, which has no links. If the media has
// been deleted, it drops the record instead, and returns the zero Sending.
func (t *txn) adoptMedia(id string, account Account) Sending {
	media := mediaTable.Need(t, id)
	_, err := t.store.blobs.Stat(blobName(id))
	if errors.Is(err, fs.ErrNotExist) || trash.Has(t, id) {
		mediaTable.Delete(t, id)
		return Sending{}
	}
	t.Fail(err)

	if account.Owner == "" {
		account = Account{Owner: foundOwner}
	}
	s := Sending{Account: account, Name: "recovered-" + id, Privacy: ForRecipient, Created: media.Added}
	if media.Sealed {
		s.Privacy = Sealed
	}
	return sendingTable.Need(t, t.addSending(media.Media, s))
}

// mendLinks ends the links whose sendings are gone, because it is not known who may use them, and
// brings the links and their index in line.
func (m *mender) mendLinks() {
	lostSendings := map[string][]string{} // The values are the recipients.
	indexed := map[string]bool{}
	lostLinks := map[string]int{} // by sending
	sendingLinks.Scan(m, nil, func(tuple []string) bool {
		sending := tuple[0]
		tokenHash := tuple[2]
		indexed[tokenHash] = true
		if _, found := linkTable.Get(m, tokenHash); !found {
			// As the owner's it is not listed, and it has no recipient to be listed with.
			linkTable.Put(m, tokenHash, linkRecord{Sending: sending, Own: true, Ended: Lost})
			lostLinks[sending]++
		}
		return true
	})

	for _, tokenHash := range linkTable.KeysUnder(m, "") {
		link := linkTable.Need(m, tokenHash)
		if !indexed[tokenHash] {
			sendingLinks.Add(m, link.Sending, m.NextID(string(linkTable)), tokenHash)
		}
		sending, found := sendingTable.Get(m, link.Sending)
		if !found {
			lostSendings[link.Sending] = append(lostSendings[link.Sending], link.Recipient)
			sending.Ended = Lost
		}
		if link.Ended == "" && sending.Ended != "" {
			m.endLink(tokenHash, sending.Ended)
		}
	}

	m.noteLostLinks(lostLinks)
	m.buryLostSendings(lostSendings)
}

func (m *mender) noteLostLinks(counts map[string]int) {
	for _, id := range slices.Sorted(maps.Keys(counts)) {
		if s, found := m.activeSending(id); found {
			m.note("sending %s (%q of %s) has lost %d of its links: make new ones with cmstore link",
				id, s.Name, s.Owner, counts[id])
		}
	}
}

// buryLostSendings leaves records that explain the links of sendings that are gone.
func (m *mender) buryLostSendings(recipients map[string][]string) {
	owners := map[string]string{}
	ownerSendings.Scan(m, nil, func(tuple []string) bool {
		if _, isLost := recipients[tuple[1]]; isLost {
			owners[tuple[1]] = tuple[0]
		}
		return true
	})

	for _, id := range slices.Sorted(maps.Keys(recipients)) {
		sendingTable.Put(m, id, Sending{ID: id, Ended: Lost, Freed: true})
		known := slices.DeleteFunc(recipients[id], func(recipient string) bool { return recipient == "" })
		slices.Sort(known)
		m.note("sending %s of %s is gone, and its links no longer work: those of %v",
			id, cmp.Or(owners[id], "an unknown owner"), slices.Compact(known))
	}
}

// mendParts has renditions made anew unless all their parts are known.
func (m *mender) mendParts() {
	parts := map[string][]string{} // by media id
	for _, id := range partTable.KeysUnder(m, "") {
		media, _, _ := strings.Cut(id, partMark)
		parts[media] = append(parts[media], id)
	}

	remade := 0
	for _, id := range mediaTable.KeysUnder(m, "") {
		media := mediaTable.Need(m, id)
		if media.Conversion.Parts == len(parts[id]) {
			delete(parts, id)
			continue
		}
		media.Media = media.beforeConversion()
		mediaTable.Put(m, id, media)
		remade++
	}
	for _, ids := range parts {
		for _, id := range ids {
			partTable.Delete(m, id)
		}
	}
	if remade > 0 {
		m.note("the renditions of %d files will be made anew", remade)
	}
}
