package storage

import (
	"slices"
	"sync"
	"time"
)

// viewers knows which media is being streamed.
type viewers struct {
	mu      sync.Mutex
	readers map[string]int // by media id
	players []player       // between two requests, a player has no reader open
}

type player struct {
	link, media string
	until       time.Time
}

func (v *viewers) enter(media string) (leave func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.readers == nil {
		v.readers = map[string]int{}
	}
	v.readers[media]++
	return sync.OnceFunc(func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.readers[media]--; v.readers[media] == 0 {
			delete(v.readers, media)
		}
	})
}

func (v *viewers) watching(media string, now time.Time) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.readers[media] > 0 || slices.ContainsFunc(v.players, func(p player) bool { return p.media == media && p.until.After(now) })
}

// Playing says that a link is being played, and will be for at least that long. Its
// media is not evicted meanwhile. A duration of 0 says that the playing has stopped.
func (s *Store) Playing(link *Link, duration time.Duration) {
	v, now := &s.viewers, s.now()
	v.mu.Lock()
	defer v.mu.Unlock()
	v.players = slices.DeleteFunc(v.players, func(p player) bool { return p.link == link.id || !p.until.After(now) })
	v.players = append(v.players, player{link.id, link.Media.ID, now.Add(duration)})
}
