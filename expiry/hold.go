package expiry

import (
	"time"

	"cmmail/internal/text/units"
	"cmmail/storage"
)

// A mailbox hold, stored as a [storage.Keeper], follows one base message in one user's mailbox.
// While its Holds field is set, the message's media is not evicted. This file has the rules by
// which a hold changes, as pure functions.

const (
	// searchTime is how long a base message is looked for. Undelivered mail has bounced by then.
	searchTime = 7 * units.Day
	// missesUntilDeleted gives a client time to finish moving a message by download and upload.
	missesUntilDeleted = 2
	// folderGrace is how long a whole folder may be absent, as it is during a repair.
	folderGrace = units.Day
)

// A holdState is what is known of a hold's base message. It is derived from the stored record.
type holdState int

const (
	searching holdState = iota // it has never been seen
	present                    // the last snapshot had it
	missing                    // it was seen, but is not in the latest snapshots
	refilling                  // its mailbox or folder was rebuilt, and it may yet be restored
)

func stateOf(hold storage.Keeper) holdState {
	switch {
	case hold.Seen == nil && hold.Misses == 0:
		return searching
	case hold.Seen == nil:
		return refilling
	case hold.Misses == 0:
		return present
	}
	return missing
}

// awaitsReplacement reports whether Sent may still have the sender's bulk copy, with its media inside.
func awaitsReplacement(hold storage.Keeper) bool {
	return hold.Replaces != ""
}

// isOnlyCopy reports whether the bulk copy in Sent has been replaced, so that the store has the
// sender's only copy of the media.
func isOnlyCopy(hold storage.Keeper) bool {
	return hold.InSent && !awaitsReplacement(hold)
}

// An action is what the watcher does with a hold after a snapshot.
type action int

const (
	keepWatching   action = iota
	stopWatching          // drop the hold, and delete nothing
	messageDeleted        // drop the hold, and withdraw its sendings if it is one that does
)

// advance returns a hold as it is after a snapshot, and what to do with it. found is where the
// snapshot has the base message, or nil. A nil snapshot means that the login was refused.
//
// A message counts as deleted only if it was seen, and is gone from a mailbox that is still the
// same one.
func advance(hold storage.Keeper, mailbox snapshot, found *storage.Sighting, now time.Time) (storage.Keeper, action) {
	state := stateOf(hold)
	switch {
	case found != nil:
		return markPresent(hold, found), keepWatching
	case mailbox == nil && (isOnlyCopy(hold) || state != searching):
		// The user has had a mailbox, which may be out of our sight only for now.
		return hold, keepWatching
	case state == searching || state == refilling:
		return continueSearch(hold, now)
	case mailbox.rebuiltSince(*hold.Seen):
		return markRefilling(hold, now), keepWatching
	}

	hold = markMissing(hold, now)
	_, folderExists := mailbox[hold.Seen.Folder]
	if hold.Misses == missesUntilDeleted && (folderExists || now.Sub(hold.Since) > folderGrace) {
		return hold, messageDeleted
	}
	return hold, keepWatching
}

// continueSearch advances a hold whose base message has no known place.
func continueSearch(hold storage.Keeper, now time.Time) (storage.Keeper, action) {
	if now.Sub(hold.Since) > searchTime {
		return hold, stopWatching
	}
	// Media is kept for a mailbox that is refilling, but not for a message that never arrived.
	if stateOf(hold) == searching {
		hold.Holds = false
	}
	return hold, keepWatching
}

func markPresent(hold storage.Keeper, found *storage.Sighting) storage.Keeper {
	hold.Seen = found
	hold.Misses = 0
	hold.Holds = true
	// The watcher has just looked in Sent for a bulk copy to replace. If this is still set, a
	// crash came between removing that copy and noting it.
	hold.Replaces = ""
	return hold
}

func markMissing(hold storage.Keeper, now time.Time) storage.Keeper {
	if stateOf(hold) == present {
		hold.Since = now
	}
	hold.Misses = min(hold.Misses+1, missesUntilDeleted)
	return hold
}

func markRefilling(hold storage.Keeper, now time.Time) storage.Keeper {
	hold.Seen = nil
	hold.Misses = 1
	hold.Since = now
	return hold
}
