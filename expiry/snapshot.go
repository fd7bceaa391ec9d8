package expiry

import (
	"fmt"
	"maps"
	"slices"

	"cmmail/internal/mail/imap"
	"cmmail/storage"
)

// A snapshot is one user's whole mailbox at one moment, by the name of each folder.
type snapshot map[string]folder

type folder struct {
	imap.State
	marks []string // those of the base messages in it, sorted
}

// takeSnapshot searches the folders that have changed since the previous snapshot.
//
// It returns nil if the mailbox changed meanwhile, because a message may then have moved from a
// folder that was yet to be searched into one that had been.
func takeSnapshot(session *imap.Session, previous snapshot) (snapshot, error) {
	before, err := session.Folders()
	if err != nil {
		return nil, fmt.Errorf("listing the folders: %w", err)
	}

	current := snapshot{}
	for name, state := range before {
		if old, known := previous[name]; known && old.State == state {
			current[name] = old
			continue
		}
		current[name], err = searchFolder(session, name, state)
		if err != nil {
			return nil, fmt.Errorf("searching the folder %q: %w", name, err)
		}
	}

	after, err := session.Folders()
	if err != nil {
		return nil, fmt.Errorf("listing the folders again: %w", err)
	}
	if !maps.Equal(before, after) {
		return nil, nil
	}
	return current, nil
}

func searchFolder(session *imap.Session, name string, state imap.State) (folder, error) {
	if state.Messages == 0 {
		return folder{State: state}, nil
	}
	if err := session.Enter(name, false); err != nil {
		return folder{}, err
	}
	marks, err := session.Marks()
	return folder{State: state, marks: marks}, err
}

// find returns where the base message with a mark is, or nil. Of several folders, it takes the
// first by name, so that the answer is stable.
func (s snapshot) find(mark string) *storage.Sighting {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		if _, found := slices.BinarySearch(s[name].marks, mark); found {
			return &storage.Sighting{Folder: name, Validity: s[name].Validity, InboxValidity: s[imap.Inbox].Validity}
		}
	}
	return nil
}

// rebuiltSince reports whether the inbox, or the folder of a sighting, has a new UIDVALIDITY.
func (s snapshot) rebuiltSince(seen storage.Sighting) bool {
	if s[imap.Inbox].Validity != seen.InboxValidity {
		return true
	}
	f, exists := s[seen.Folder]
	return exists && f.Validity != seen.Validity
}
