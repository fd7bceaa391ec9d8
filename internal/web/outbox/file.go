package outbox

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"cmmail/storage"
)

// A fileKey tells one file of one mail from all others. Such a file has several sendings if its
// recipients differ in privacy, expiry or statistics. The outbox shows them as one.
type fileKey struct {
	account   storage.Account
	created   int64 // when the mail arrived, in nanoseconds
	messageID string
	sha256    string
	name      string
}

func keyOf(s storage.Sending) fileKey {
	return fileKey{
		account:   s.Account,
		created:   s.Created.UnixNano(),
		messageID: s.MessageID,
		sha256:    s.SHA256,
		name:      s.Name,
	}
}

// byFile groups sendings by their file, in the order of each group's first sending.
func byFile(sendings []storage.Sending) [][]storage.Sending {
	var files [][]storage.Sending
	places := map[fileKey]int{}
	for _, s := range sendings {
		place, found := places[keyOf(s)]
		if !found {
			place = len(files)
			places[keyOf(s)] = place
			files = append(files, nil)
		}
		files[place] = append(files[place], s)
	}
	return files
}

// sendingsOfFile returns all sendings of the same file of the same mail as s.
func (o *Outbox) sendingsOfFile(s storage.Sending) ([]storage.Sending, error) {
	all, err := o.store.SendingsOf(s.Owner)
	if err != nil {
		return nil, fmt.Errorf("listing the sendings: %w", err)
	}
	return slices.DeleteFunc(all, func(other storage.Sending) bool { return keyOf(other) != keyOf(s) }), nil
}

// loadEntries leaves out the sendings that were deleted after they were listed.
func (o *Outbox) loadEntries(sendings []storage.Sending) ([]storage.Entry, error) {
	var entries []storage.Entry
	for _, s := range sendings {
		entry, err := o.store.Entry(s.ID)
		if errors.Is(err, storage.ErrUnknownSending) {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("reading a sending: %w", err)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// writtenAddress returns the address that the sender wrote. They never see another.
func writtenAddress(link storage.LinkEntry) string {
	return cmp.Or(link.WrittenAs, link.Recipient)
}

// rowKey names a link's row in a form. The ids of links will not do, because they are consecutive:
// the gap between two rows would give the size of an alias.
func rowKey(link storage.LinkEntry) string {
	const keyBytes = 12
	sum := sha256.Sum256([]byte(strings.ToLower(writtenAddress(link))))
	return hex.EncodeToString(sum[:keyBytes])
}

// linksOfRow returns the ids of a sending's links in a row. The id of a link names it too, unless
// that is the link of an alias's member.
func linksOfRow(e storage.Entry, key string) []string {
	var ids []string
	for _, link := range e.Links {
		if rowKey(link) == key || (link.ID == key && link.WrittenAs == "") {
			ids = append(ids, link.ID)
		}
	}
	return ids
}
