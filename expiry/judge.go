package expiry

import (
	"time"

	"cmmail/internal/mail/imap"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const (
	// searchTime is how long a base message is looked for. Mail is bounced by then.
	searchTime = 7 * units.Day
	// missesToBeGone gives a client time to finish moving a message by download and upload.
	missesToBeGone = 2
	// folderGrace is for a whole folder that vanishes, as it does during a repair.
	folderGrace = units.Day
)

// A survey is one user's whole mailbox at one moment.
type survey map[string]folder

type folder struct {
	imap.State
	marks []string // sorted
}

// A verdict is what follows for a keeper.
type verdict int

const (
	watchOn verdict = iota
	forget          // stop watching, and delete nothing
	deleted         // the user has deleted the base message
)

// judge returns a keeper as a survey leaves it. seen is where the survey found its
// base message, or nil. A nil survey is a user who has no mailbox.
//
// Only a message that was seen, and is now gone from a mailbox that is still the
// same one, counts as deleted.
func judge(k storage.Keeper, s survey, seen *storage.Sighting, now time.Time) (storage.Keeper, verdict) {
	switch {
	case seen != nil:
		// Sent has no bulky copy left by now, so a replacement that a crash cut short is done.
		k.Seen, k.Misses, k.Holds, k.Replaces = seen, 0, true, ""
	case k.Seen == nil && s == nil && k.InSent && k.Replaces == "":
		// A refused login must not cost the sender their only copy.
	case k.Seen == nil && now.Sub(k.Since) > searchTime:
		return k, forget
	case k.Seen == nil:
		k.Holds = k.Holds && k.Misses > 0 // a rebuilt mailbox may be filling up again
	case s == nil:
	case s.rebuiltSince(*k.Seen):
		k.Seen, k.Since, k.Misses = nil, now, 1
	default:
		if k.Misses == 0 {
			k.Since = now
		}
		_, folderIsThere := s[k.Seen.Folder]
		if k.Misses = min(k.Misses+1, missesToBeGone); k.Misses == missesToBeGone && (folderIsThere || now.Sub(k.Since) > folderGrace) {
			return k, deleted
		}
	}
	return k, watchOn
}

func (s survey) rebuiltSince(seen storage.Sighting) bool {
	f, exists := s[seen.Folder]
	return s[imap.Inbox].Validity != seen.InboxValidity || (exists && f.Validity != seen.Validity)
}
