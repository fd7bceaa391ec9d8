package rtsp

import (
	"slices"
	"sync"
	"time"

	"cmmail/storage"
)

const (
	maxSessions = 1000
	// maxLinkSessions leaves room for a link that was passed on, and for players whose network
	// went away, which keep their sessions for a minute.
	maxLinkSessions = 16
	// setupGrace is how long a session keeps its place for certain although it has never played.
	setupGrace = 5 * time.Second
)

// An origin says whose link a session uses, from the widest group to the narrowest: the owner, the
// media, and the sending with the recipient. Links that were made anew for one recipient count as
// one, and so do all that the owner has made for themselves.
type origin [3]string

func originOf(link *storage.Link) origin {
	return origin{link.Sending.Owner, link.Sending.MediaID, link.Sending.ID + " " + link.Recipient}
}

// An occupant is a session, as far as the limits care.
type occupant struct {
	origin origin
	// abandoned says that its player seems to be gone.
	abandoned bool
}

// nobody is the result of [makeRoom] if no session has to end.
const nobody = -1

// makeRoom decides whether a new session is admitted, and the index of the one that must end for it.
// The occupants are in the order of their arrival.
func makeRoom(occupants []occupant, newcomer origin) (displaced int, admitted bool) {
	var all, sameLink []int
	for i, o := range occupants {
		all = append(all, i)
		if o.origin == newcomer {
			sameLink = append(sameLink, i)
		}
	}

	switch {
	case len(sameLink) >= maxLinkSessions:
		displaced = firstAbandoned(occupants, sameLink)
	case len(all) >= maxSessions:
		displaced = firstAbandoned(occupants, all)
		if displaced == nobody {
			displaced = overFairShare(occupants, all, newcomer)
		}
	default:
		return nobody, true
	}
	return displaced, displaced != nobody
}

func firstAbandoned(occupants []occupant, among []int) int {
	for _, i := range among {
		if occupants[i].abandoned {
			return i
		}
	}
	return nobody
}

// overFairShare returns the newest session of the owner who has the most, or else of the media that
// has the most among those of the newcomer's owner, or else of the link that has the most among
// those of the newcomer's media. A group must have two more than the newcomer's, so that two groups
// never displace each other by turns.
func overFairShare(occupants []occupant, among []int, newcomer origin) int {
	for level := range newcomer {
		groups := map[string][]int{}
		var largest []int
		for _, i := range among {
			name := occupants[i].origin[level]
			groups[name] = append(groups[name], i)
			if len(groups[name]) > len(largest) {
				largest = groups[name]
			}
		}

		among = groups[newcomer[level]]
		if len(largest) >= len(among)+2 {
			return largest[len(largest)-1]
		}
	}
	return nobody
}

// A sessionTable has the sessions that count against the limits. It is safe for concurrent use.
type sessionTable struct {
	mu  sync.Mutex
	all []*session // oldest first
}

// add reports whether a session is admitted. It may close another one to make room.
func (t *sessionTable) add(s *session) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	occupants := make([]occupant, len(t.all))
	for i, other := range t.all {
		occupants[i] = occupant{origin: other.origin, abandoned: other.isAbandoned()}
	}

	displaced, admitted := makeRoom(occupants, s.origin)
	if !admitted {
		return false
	}
	if displaced != nobody {
		t.all[displaced].viewer.Close() // It does not wait.
		t.all = slices.Delete(t.all, displaced, displaced+1)
	}
	t.all = append(t.all, s)
	return true
}

func (t *sessionTable) remove(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.all = slices.DeleteFunc(t.all, func(other *session) bool { return other == s })
}

// isAbandoned reports whether a session has lost its connection, or was set up and never played.
// Over UDP, a session outlasts the connection of a player that has crashed.
func (s *session) isAbandoned() bool {
	unused := !s.hasPlayed.Load() && time.Since(s.created) > setupGrace
	return unused || len(s.viewer.Conns()) == 0
}
