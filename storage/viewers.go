package storage

import (
	"maps"
	"slices"
	"sync"
	"time"

	"cmmail/internal/store/cluster"
)

const (
	// untilStopped is the duration for a viewer who says when it is done.
	untilStopped = 1000 * time.Hour
	// viewerSweepInterval is how often viewers whose time is over are forgotten.
	viewerSweepInterval = time.Minute
)

// Playing says that a link is being played, and will be for at least that long. Its
// media is not evicted meanwhile. A duration of 0 says that the playing has stopped.
//
// Of a sending with NoStatistics, the store notes only that its media is in use, and not through
// which link. One viewer cannot end that for the others, so it lasts until its time is over.
func (s *Store) Playing(link *Link, duration time.Duration) {
	if !link.Sending.NoStatistics {
		s.watch(link.id, link.Sending, duration)
		return
	}
	if duration > 0 {
		s.watch(anyViewer{media: link.Sending.MediaID}, link.Sending, duration)
	}
}

// anyViewer is the key of all who play a media through links without statistics.
type anyViewer struct {
	media string
}

// watch keeps a sending's media from being evicted for a time, on behalf of one viewer. key tells the
// viewers apart: it is an open reader, the id of a link that is being played, or an [anyViewer].
func (s *Store) watch(key any, sending Sending, duration time.Duration) {
	now := s.now()
	who := viewer{media: sending.MediaID, expires: sending.Expires, until: now.Add(duration)}
	isNew := s.viewers.set(key, who, now)
	if !isNew || duration <= 0 || sending.IsLive(now) {
		return
	}

	// Another node could evict expired media at any moment, so this cannot wait for the heartbeat.
	// If the catalog cannot be written, the others cannot evict either.
	if !s.member.HasAnnouncedWatch(sending.MediaID) {
		_ = s.member.Announce()
	}
}

// watchedMedia returns the ids of the media that is being streamed on any node.
func (t *txn) watchedMedia() map[string]bool {
	here := t.store.viewers.media(t.Now)
	elsewhere := t.cluster.PeerActivity().Watches

	watched := map[string]bool{}
	for _, id := range slices.Concat(here, elsewhere) {
		watched[id] = true
	}
	return watched
}

// viewers knows which media is being streamed on this node.
type viewers struct {
	mu sync.Mutex
	// all has a key for each open reader. A player has no reader open between two requests, so
	// its key is the id of its link.
	all   map[any]viewer
	swept time.Time
}

type viewer struct {
	media   string
	expires time.Time // when the sending expires; zero for never
	until   time.Time
}

func (v viewer) isActive(now time.Time) bool {
	return v.until.After(now)
}

// set adds, renews or removes a viewer. It reports whether no viewer with that key was active.
func (v *viewers) set(key any, who viewer, now time.Time) (isNew bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.all == nil {
		v.all = map[any]viewer{}
	}
	if now.Sub(v.swept) > viewerSweepInterval {
		maps.DeleteFunc(v.all, func(_ any, each viewer) bool { return !each.isActive(now) })
		v.swept = now
	}

	isNew = !v.all[key].isActive(now)
	if who.isActive(now) {
		v.all[key] = who
	} else {
		delete(v.all, key)
	}
	return isNew
}

// media returns the sorted ids of all media that is being watched.
func (v *viewers) media(now time.Time) []string {
	return v.mediaWhere(func(each viewer) bool { return each.isActive(now) })
}

// mediaAtRisk returns the sorted ids of the watched media that expires before this node's record
// does. The other nodes need to hear only of that.
func (v *viewers) mediaAtRisk(now time.Time) []string {
	horizon := now.Add(cluster.NodeLifetime)
	return v.mediaWhere(func(each viewer) bool {
		expiresSoon := !each.expires.IsZero() && !each.expires.After(horizon)
		return each.isActive(now) && expiresSoon
	})
}

func (v *viewers) mediaWhere(matches func(viewer) bool) []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	var ids []string
	for _, each := range v.all {
		if matches(each) {
			ids = append(ids, each.media)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}
