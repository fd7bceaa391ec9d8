package storage

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

// Those who wait for a conversion do not read the catalog. One goroutine reads it for all of them,
// and wakes those for whom something has changed. It rests while nobody waits.
//
// This process's transcoder tells it of each step. It must look for the steps of other nodes,
// because PostgreSQL's notifications do not pass through a pool that shares connections.

const (
	// peerInterval is how often a node looks for what the other nodes have converted.
	peerInterval = 100 * time.Millisecond
	// endingInterval is how often it looks for links that have ended, and media that is gone.
	endingInterval = 500 * time.Millisecond
	// minCheckGap lies between two checks, so that a burst of new waiters costs one.
	minCheckGap = 5 * time.Millisecond
	// checkGapPerMedia lengthens that gap when much media is awaited, which bounds the work.
	checkGapPerMedia = time.Millisecond
)

// AwaitChange waits until a link may play something else than it did when it was resolved, and
// returns the link as it is then. It looks at the conversion of the link's media and of its sources,
// which are links from [Store.Clips], and at whether any of them has ended.
//
// Meanwhile keepWaiting is called twice a second, from another goroutine, and must not block. If it
// returns false, the wait ends too.
func (s *Store) AwaitChange(ctx context.Context, link *Link, sources []*Link, keepWaiting func() bool) (*Link, error) {
	w := &waiter{links: append([]*Link{link}, sources...), keepWaiting: keepWaiting, woken: make(chan *Media, 1)}
	s.waiters.add(w)
	defer s.waiters.remove(w)

	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case media := <-w.woken:
		if media == nil {
			return s.Refresh(link)
		}
		advanced := *link
		advanced.Media = link.Sending.asPlayed(*media)
		return &advanced, nil
	}
}

// A waiter is one call of [Store.AwaitChange].
type waiter struct {
	// links has the waiter's own link, and then its sources.
	links       []*Link
	keepWaiting func() bool
	// woken gets the link's media if only a conversion has advanced, and otherwise nil.
	woken chan *Media
}

func (w *waiter) own() *Link {
	return w.links[0]
}

// waiters are all who wait in this process.
type waiters struct {
	mu  sync.Mutex
	all map[*waiter]bool
	// due has a buffer of one, and asks for a check.
	due chan struct{}
}

func newWaiters() *waiters {
	return &waiters{all: map[*waiter]bool{}, due: make(chan struct{}, 1)}
}

// add asks for a check, because something may have changed since the link was resolved.
func (ws *waiters) add(w *waiter) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.all[w] = true
	ws.checkSoon()
}

func (ws *waiters) remove(w *waiter) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	delete(ws.all, w)
}

func (ws *waiters) list() []*waiter {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return slices.Collect(maps.Keys(ws.all))
}

func (ws *waiters) checkSoon() {
	select {
	case ws.due <- struct{}{}:
	default:
	}
}

// wake removes the waiter first, so that it is woken only once.
func (ws *waiters) wake(w *waiter, media *Media) {
	ws.remove(w)
	w.woken <- media
}

// runWaiters wakes waiters until ctx ends.
func (s *Store) runWaiters(ctx context.Context) {
	interval := endingInterval
	if s.shared() {
		interval = peerInterval
	}

	endingsChecked := time.Now()
	var nextCheck <-chan time.Time // It is nil while nobody waits.
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.waiters.due:
		case <-nextCheck:
		}

		// The list is made before the transaction, which is therefore no older than any link in it.
		waiting := s.waiters.list()
		if len(waiting) == 0 {
			nextCheck = nil
			continue
		}
		withEndings := time.Since(endingsChecked) >= endingInterval
		if withEndings {
			endingsChecked = time.Now()
		}
		gap := s.checkWaiters(waiting, withEndings)

		nextCheck = time.After(min(interval, endingInterval-time.Since(endingsChecked)))
		select {
		case <-ctx.Done():
		case <-time.After(gap):
		}
	}
}

// checkWaiters wakes those for whom something has changed. It returns the gap before the next check.
func (s *Store) checkWaiters(waiting []*waiter, withEndings bool) time.Duration {
	var media map[string]Media
	var ended map[*waiter]bool
	err := s.view(func(t *txn) {
		media = t.awaitedMedia(waiting)
		if withEndings {
			ended = t.endedWaiters(waiting)
		}
	})
	if err != nil {
		// Each finds out for itself whether the fault concerns it.
		for _, w := range waiting {
			s.waiters.wake(w, nil)
		}
		return endingInterval
	}

	for _, w := range waiting {
		advanced, gone := w.compare(media)
		switch {
		case gone || ended[w]:
			s.waiters.wake(w, nil)
		case advanced:
			s.waiters.wake(w, new(media[w.own().Media.ID]))
		case withEndings && !w.keepWaiting():
			s.waiters.wake(w, nil)
		}
	}
	return min(minCheckGap+checkGapPerMedia*time.Duration(len(media)), endingInterval)
}

// compare reports whether any of a waiter's media has been converted further, and whether any is gone.
func (w *waiter) compare(current map[string]Media) (advanced, gone bool) {
	for _, link := range w.links {
		media, found := current[link.Media.ID]
		if !found {
			return false, true
		}
		advanced = advanced || media.Conversion != link.Media.Conversion
	}
	return advanced, false
}

// awaitedMedia returns the waiters' media by id, without those that are deleted or lost.
func (t *txn) awaitedMedia(waiting []*waiter) map[string]Media {
	ids := map[string]bool{}
	for _, w := range waiting {
		for _, link := range w.links {
			ids[link.Media.ID] = true
		}
	}

	mediaTable.Expect(t, slices.Collect(maps.Keys(ids)))
	media := map[string]Media{}
	for id := range ids {
		if m, found := mediaTable.Get(t, id); found && !m.Lost {
			media[id] = m.Media
		}
	}
	return media
}

// endedWaiters returns those whose link has ended, or the sending of one of whose sources has.
func (t *txn) endedWaiters(waiting []*waiter) map[*waiter]bool {
	byLink := map[string][]*waiter{}
	bySending := map[string][]*waiter{}
	for _, w := range waiting {
		byLink[w.own().id] = append(byLink[w.own().id], w)
		for _, source := range w.links[1:] {
			bySending[source.Sending.ID] = append(bySending[source.Sending.ID], w)
		}
	}
	linkTable.Expect(t, slices.Collect(maps.Keys(byLink)))
	sendingTable.Expect(t, slices.Collect(maps.Keys(bySending)))

	var affected []*waiter
	for id, group := range byLink {
		if link, found := linkTable.Get(t, id); !found || link.Ended != "" {
			affected = append(affected, group...)
		}
	}
	for id, group := range bySending {
		if _, active := t.activeSending(id); !active {
			affected = append(affected, group...)
		}
	}

	ended := map[*waiter]bool{}
	for _, w := range affected {
		ended[w] = true
	}
	return ended
}
