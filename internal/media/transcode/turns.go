package transcode

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// A claim is a media's claim to a turn.
type claim struct {
	media   storage.Media
	rank    int
	started bool
}

// rank puts what someone wants first, and then the earlier passes: every new mail can
// be played before any old one is made finer.
func rank(pass int, wishes []rendition.Urgency) int {
	switch {
	case pass < finer && slices.Contains(wishes, rendition.Waiting):
		return int(rendition.Waiting)
	case pass == opening && slices.Contains(wishes, rendition.Mailing):
		return int(rendition.Mailing)
	case slices.ContainsFunc(wishes, func(why rendition.Urgency) bool { return why != rendition.Mailing }):
		return int(rendition.Watching)
	}
	return int(rendition.Watching) + 1 + pass
}

// choose returns the media whose turn it is. While a viewer waits, it is nobody else's,
// except for a poster. A job that is held keeps its memory, so only so many are
// started, with some more for the urgent.
func choose(claims []claim, slots int) (turns []storage.Media) {
	slices.SortStableFunc(claims, func(a, b claim) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(btoi(b.started), btoi(a.started)))
	})
	started := 0
	for _, c := range claims {
		started += btoi(c.started)
	}
	for _, c := range claims {
		urgent := c.rank <= int(rendition.Mailing)
		if len(turns) >= slots*(1+btoi(urgent)) || !urgent && claims[0].rank == int(rendition.Waiting) && len(turns) > 0 {
			break
		}
		if c.started || started < slots*(2+2*btoi(urgent)) {
			turns, started = append(turns, c.media), started+btoi(!c.started)
		}
	}
	return turns
}

func btoi(b bool) int {
	if b {
		return 1
	}
	return 0
}

// A gate is open until it is closed.
type gate struct {
	mu     sync.Mutex
	reopen chan struct{} // nil while it is open
}

func (g *gate) set(open bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if open && g.reopen != nil {
		close(g.reopen)
		g.reopen = nil
	} else if !open && g.reopen == nil {
		g.reopen = make(chan struct{})
	}
}

func (g *gate) pass(ctx context.Context) error {
	g.mu.Lock()
	reopen := g.reopen
	g.mu.Unlock()
	if reopen != nil {
		select {
		case <-reopen:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
