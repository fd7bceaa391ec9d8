package storage

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// viewers knows which media is being streamed on this node.
type viewers struct {
	mu    sync.Mutex
	all   map[any]viewer // by link id for a player, which has no reader open between two requests
	swept time.Time
}

type viewer struct {
	media   string
	expires time.Time // of the sending; zero for never
	until   time.Time
}

// forever is for a viewer who says when it is done.
const forever = 1000 * time.Hour

// set reports whether the viewer is new.
func (v *viewers) set(key any, who viewer, now time.Time) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.all == nil {
		v.all = map[any]viewer{}
	}
	if now.Sub(v.swept) > time.Minute {
		maps.DeleteFunc(v.all, func(_ any, each viewer) bool { return !each.until.After(now) })
		v.swept = now
	}
	isNew := !v.all[key].until.After(now)
	if v.all[key] = who; !who.until.After(now) {
		delete(v.all, key)
	}
	return isNew
}

// media lists what is being watched. With atRisk, it is only that which could soon be evicted.
func (v *viewers) media(now time.Time, atRisk bool) (ids []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, each := range v.all {
		if each.until.After(now) && (!atRisk || !(Sending{Expires: each.expires}).IsLive(now.Add(nodeLifetime))) {
			ids = append(ids, each.media)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (s *Store) watch(key any, of Sending, duration time.Duration) {
	now := s.now()
	if s.viewers.set(key, viewer{of.MediaID, of.Expires, now.Add(duration)}, now) && duration > 0 && !of.IsLive(now) {
		if !slices.Contains(s.presence.lastSaid().Watches, of.MediaID) {
			_ = s.announce() // it could go at any moment. If this fails, so does evicting
		}
	}
}

// watched returns the media that is being streamed on any node.
func (t *txn) watched() map[string]bool {
	ids := t.store.viewers.media(t.Now, false)
	for _, peer := range t.others() {
		ids = append(ids, peer.Watches...)
	}
	watched := map[string]bool{}
	for _, id := range ids {
		watched[id] = true
	}
	return watched
}

// Playing says that a link is being played, and will be for at least that long. Its
// media is not evicted meanwhile. A duration of 0 says that the playing has stopped.
func (s *Store) Playing(link *Link, duration time.Duration) {
	s.watch(link.id, link.Sending, duration)
}
