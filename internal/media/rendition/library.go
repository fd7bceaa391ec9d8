package rendition

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

// An Urgency is why someone wants a media converted. The lowest goes first.
type Urgency int

// The urgencies.
const (
	Waiting  Urgency = iota // a viewer has nothing to play, or soon will not
	Mailing                 // mail is held back for the poster
	Watching                // a viewer would gain by better renditions
)

// A Maker converts media.
type Maker interface {
	// Works reports whether it can convert anything at all.
	Works() bool
	// Want moves a media ahead of others, for the next few seconds.
	Want(media string, why Urgency)
}

// ErrNotMade means that something has not been made, and that waiting will not help.
var ErrNotMade = errors.New("it has not been made")

// A Library gives links their renditions. It is safe for concurrent use.
type Library struct {
	store   *storage.Store
	maker   Maker
	remotes remotes
	hot     *hot

	mu   sync.Mutex
	sets map[string]cached // by media id
	held float64           // seconds of media in sets
}

type cached struct {
	newest string
	making bool
	set    *Set
	index  *bundle.Index // of a presentation
}

// maxHeld bounds the cache. An hour's segments take about 600 KB to list.
const maxHeld = 50 * 3600

// NewLibrary returns a library that hurries maker when a viewer waits.
func NewLibrary(store *storage.Store, maker Maker, client safehttp.Client) *Library {
	return &Library{store: store, maker: maker, hot: newHot(), remotes: remotes{client: client, known: map[string]remote{}}, sets: map[string]cached{}}
}

// Set returns what a link plays: what had been made of it when the link was resolved, or more.
func (l *Library) Set(link *storage.Link) (*Set, error) {
	own, err := l.Own(link)
	if err != nil || !link.Sending.IsReply() || (!own.Examined() && own.Fault == "") {
		return own, err
	}
	clips, err := l.store.Clips(link)
	if err != nil {
		return nil, err
	}
	passages := make([]Passage, len(clips))
	var loading sync.WaitGroup
	errs := make([]error, len(clips))
	for i, clip := range clips {
		p := &passages[i]
		switch *p = (Passage{Clip: clip, link: clip.Link}); {
		case clip.URL != "":
			loading.Go(func() {
				// What cannot be had has gone, for now. So has a reply whose own quotes have.
				if set, err := l.remotes.set(clip.URL); err == nil && (clip.Whole == 0 || math.Abs(set.Duration-clip.Whole) < 0.5) {
					p.set = set
				}
			})
		case clip.Link != nil:
			p.set, errs[i] = l.Own(clip.Link)
		case !clip.IsQuote():
			p.set, p.link = own, link
		}
	}
	loading.Wait()
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	var unfinished []*storage.Link
	examined := true
	for i, p := range passages {
		switch {
		case p.set != nil && p.set.Making:
			unfinished, examined = append(unfinished, p.set.unfinished...), examined && p.set.Examined()
		case p.set == nil || !p.set.Reaches(p.set.Duration):
			passages[i].set, passages[i].Gone = nil, !p.Blank
		}
	}
	set := &Set{}
	if examined {
		set = splice(passages)
	}
	set.Poster, set.Making, set.Fault, set.unfinished = own.Poster, unfinished != nil, own.Fault, unfinished
	return set, nil
}

// Own returns the set of a link's own file, which for a reply is not all that it plays.
func (l *Library) Own(link *storage.Link) (*Set, error) {
	known, err := l.stored(link)
	if err != nil {
		return nil, err
	}
	set := *known.set
	if link.Lane > 0 && set.Show != nil && link.Lane < len(set.Show.Lanes) {
		set = *set.Show.Lanes[link.Lane]
	} else if link.Lane > 0 {
		set = Set{}
	}
	if set.Fault, set.Making = link.Media.Conversion.Fault, known.making; set.Making {
		set.unfinished = []*storage.Link{link}
	}
	return &set, nil
}

// Converts reports whether this node can convert anything at all.
func (l *Library) Converts() bool { return l.maker.Works() }

// Bundle returns the index of a link's presentation.
func (l *Library) Bundle(link *storage.Link) (*bundle.Index, error) {
	known, err := l.stored(link)
	return known.index, err
}

func (l *Library) stored(link *storage.Link) (_ cached, err error) {
	if link.Ended != "" {
		return cached{set: &Set{}}, nil
	}
	id, state := link.Media.ID, link.Media.Conversion
	fresh := cached{newest: state.Newest, making: !state.Done && (l.maker.Works() || (!link.Media.Sealed && l.store.Others().Converts))}
	l.mu.Lock()
	known := l.sets[id]
	l.mu.Unlock()
	if known.set != nil && known.newest == fresh.newest && known.making == fresh.making {
		return known, nil
	}
	if fresh.set, err = Load(l.store, id); err != nil {
		return fresh, err
	}
	if link.Media.Type == bundle.Type {
		if fresh.index = known.index; fresh.index == nil {
			if fresh.index, err = l.readBundle(link); err != nil {
				return fresh, err
			}
		}
		fresh.set = present(fresh.index, fresh.set, fresh.making)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget(id)
	for other := range l.sets { // in random order
		if l.held < maxHeld {
			break
		}
		l.forget(other)
	}
	l.sets[id], l.held = fresh, l.held+weight(fresh.set)
	return fresh, nil
}

func (l *Library) readBundle(link *storage.Link) (*bundle.Index, error) {
	file, err := l.store.Open(link)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return bundle.Read(file, file.Size())
}

func weight(set *Set) float64 { return set.Duration + 10 }

func (l *Library) forget(id string) {
	if known, found := l.sets[id]; found {
		l.held -= weight(known.set)
		delete(l.sets, id)
	}
}

// Hurry tells the maker that someone is playing a set at a position.
func (l *Library) Hurry(set *Set, position float64) {
	const comfortableLead = 15 // seconds
	if set.Reaches(position + comfortableLead) {
		l.want(set, Watching)
	} else {
		l.want(set, Waiting)
	}
}

func (l *Library) want(set *Set, why Urgency) {
	for _, link := range set.unfinished {
		if l.store.Lend(link) == nil { // sealed media may have no other key left
			l.maker.Want(link.Media.ID, why)
		}
	}
}

// Await returns a link's set once enough says so. It fails with [ErrNotMade] if that
// will never be or the link ends meanwhile, and with ctx's error.
func (l *Library) Await(ctx context.Context, link *storage.Link, why Urgency, enough func(*Set) bool) (*Set, error) {
	for {
		set, err := l.Set(link)
		switch {
		case err != nil || enough(set):
			return set, err
		case !set.Making:
			return nil, ErrNotMade
		}
		l.want(set, why)
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(25 * time.Millisecond):
		}
		if link, err = l.store.Refresh(link); err != nil {
			return nil, err
		}
	}
}

// HasLevels reports whether [Library.Levels] has all that it is going to have.
func (s *Set) HasLevels() bool {
	if s.Passages == nil {
		return s.Examined() && (s.Levels.Size > 0 || s.Track(Audio) == nil || s.Show != nil)
	}
	return !slices.ContainsFunc(s.Passages, func(p Passage) bool { return p.set != nil && p.set.Making && !p.set.HasLevels() })
}

// Levels returns the [Levels] of what a link plays. They are zero where they are not known.
func (l *Library) Levels(link *storage.Link, set *Set) ([]byte, error) {
	levels := make([]byte, int(math.Ceil(set.Duration*LevelRate)))
	passages := set.Passages
	if passages == nil {
		passages = []Passage{{End: set.Duration, set: set, link: link}}
	}
	for _, p := range passages {
		if p.set != nil && p.set.Levels.Size > 0 {
			own, err := l.Read(p.link, p.set.Levels)
			if err != nil {
				return nil, err
			}
			copy(levels[int(p.Start*LevelRate):int(math.Ceil(p.End*LevelRate))], own[min(int(p.Begin*LevelRate), len(own)):])
		}
	}
	return levels, nil
}
