package transcode

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"cmmail/internal/media/rendition"
)

// A priority orders jobs. A lower one runs first.
type priority int

const (
	priorityWaiting  priority = iota // A viewer has nothing to play.
	priorityMailing                  // Mail is held back for the poster.
	priorityWatching                 // A viewer would gain from better renditions.
	// priorityBackground, plus the number of the pass, is the priority of a job that nobody has asked for. Every new
	// mail can therefore be played before any old one gets its better renditions.
	priorityBackground
)

// priorityOf returns the priority of a pass over a media that is wanted for the given reasons. A viewer stops waiting
// after the base pass, and mail after the probe pass.
func priorityOf(pass int, urgencies []rendition.Urgency) priority {
	isViewer := func(why rendition.Urgency) bool { return why != rendition.Mailing }
	switch {
	case pass < ladderPass && slices.Contains(urgencies, rendition.Waiting):
		return priorityWaiting
	case pass == probePass && slices.Contains(urgencies, rendition.Mailing):
		return priorityMailing
	case slices.ContainsFunc(urgencies, isViewer):
		return priorityWatching
	}
	return priorityBackground + priority(pass)
}

// A candidate is a media that has a pass left to make.
type candidate struct {
	media    string // the media's ID
	priority priority
	started  bool // It has a job, which may be paused.
}

// compareCandidates orders by priority, and among equals puts a started job first.
func compareCandidates(a, b candidate) int {
	switch {
	case a.priority != b.priority || a.started == b.started:
		return cmp.Compare(a.priority, b.priority)
	case a.started:
		return -1
	}
	return 1
}

// chooseJobs returns the IDs of the media whose jobs are to run, the most urgent first. It sorts candidates.
//
// A job is urgent if a viewer or a mail waits for it. While a viewer waits, only urgent jobs run. A paused job keeps
// its memory, so the number of started jobs is limited as well as the number of running ones. Both limits are twice
// as high for an urgent job.
func chooseJobs(candidates []candidate, slots int) []string {
	slices.SortStableFunc(candidates, compareCandidates)
	viewerWaits := len(candidates) > 0 && candidates[0].priority == priorityWaiting
	started := 0
	for _, c := range candidates {
		if c.started {
			started++
		}
	}

	var chosen []string
	for _, c := range candidates {
		urgent := c.priority <= priorityMailing
		maxRunning := slots
		if urgent {
			maxRunning *= 2
		}
		maxStarted := 2 * maxRunning

		// If no urgent job could start, another must run, or no started job would ever end and make room.
		mustYield := viewerWaits && !urgent && len(chosen) > 0
		if len(chosen) >= maxRunning || mustYield {
			break
		}
		if !c.started {
			if started >= maxStarted {
				continue
			}
			started++
		}
		chosen = append(chosen, c.media)
	}
	return chosen
}

// boostTime is how long a call of Want raises a priority. It outlasts the time between two requests of a player.
const boostTime = 4 * time.Second

// A boost is one reason to raise the priority of one media.
type boost struct {
	media string
	why   rendition.Urgency
}

// boosts remembers the recent calls of Want. The zero value is ready, and it is safe for concurrent use.
type boosts struct {
	mu      sync.Mutex
	expires map[boost]time.Time
}

// add starts or extends a boost, and reports whether it is new.
func (b *boosts) add(media string, why rendition.Urgency, now time.Time) (isNew bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.expires == nil {
		b.expires = map[boost]time.Time{}
	}
	key := boost{media: media, why: why}
	_, known := b.expires[key]
	b.expires[key] = now.Add(boostTime)
	return !known
}

// active drops the expired boosts and returns the others by media ID, in the form that nodes exchange. The reasons
// are sorted, so that the same boosts always compare equal.
func (b *boosts) active(now time.Time) map[string][]int {
	b.mu.Lock()
	defer b.mu.Unlock()
	reasons := map[string][]int{}
	for key, expiry := range b.expires {
		if now.After(expiry) {
			delete(b.expires, key)
			continue
		}
		reasons[key.media] = append(reasons[key.media], int(key.why))
		slices.Sort(reasons[key.media])
	}
	return reasons
}
