package rendition

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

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
	store *storage.Store
	maker Maker

	mu   sync.Mutex
	sets map[string]cached // by media id
	held float64           // seconds of media in sets
}

type cached struct {
	newest string
	set    *Set
}

// maxHeld bounds the cache. An hour's segments take about 600 KB to list.
const maxHeld = 50 * 3600

// NewLibrary returns a library that hurries maker when a viewer waits.
func NewLibrary(store *storage.Store, maker Maker) *Library {
	return &Library{store: store, maker: maker, sets: map[string]cached{}}
}

// Expects reports whether more is going to be made of a media.
func (l *Library) Expects(m storage.Media) bool {
	return !m.Conversion.Done && l.maker.Works()
}

// Set returns what had been made of a link's media when the link was resolved, or more.
func (l *Library) Set(link *storage.Link) (*Set, error) {
	id, newest := link.Media.ID, link.Media.Conversion.Newest
	if newest == "" {
		return &Set{}, nil
	}
	l.mu.Lock()
	known := l.sets[id]
	l.mu.Unlock()
	if known.newest == newest {
		return known.set, nil
	}
	set, err := Load(l.store, id)
	if err != nil {
		return nil, err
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
	l.sets[id], l.held = cached{newest, set}, l.held+weight(set)
	return set, nil
}

func weight(set *Set) float64 { return set.Duration + 10 }

func (l *Library) forget(id string) {
	if known, found := l.sets[id]; found {
		l.held -= weight(known.set)
		delete(l.sets, id)
	}
}

// Hurry tells the maker that someone is playing at a position.
func (l *Library) Hurry(link *storage.Link, set *Set, position float64) {
	const comfortableLead = 15 // seconds
	switch {
	case link.Media.Conversion.Done:
	case set.Reaches(position + comfortableLead):
		l.maker.Want(link.Media.ID, Watching)
	default:
		l.maker.Want(link.Media.ID, Waiting)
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
		case link.Ended != "" || !l.Expects(link.Media):
			return nil, ErrNotMade
		}
		l.maker.Want(link.Media.ID, why)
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

// Open lends read a piece of a link's media.
func (l *Library) Open(link *storage.Link, place Place, read func(*io.SectionReader) error) error {
	if place.part == "" {
		return ErrNotMade
	}
	part, err := l.store.OpenPart(link, place.part)
	if err != nil {
		return err
	}
	defer part.Close()
	return read(io.NewSectionReader(part, place.offset, place.Size))
}

// Read returns a piece of a link's media.
func (l *Library) Read(link *storage.Link, place Place) ([]byte, error) {
	piece := make([]byte, place.Size)
	return piece, l.Open(link, place, func(r *io.SectionReader) error {
		_, err := io.ReadFull(r, piece)
		return err
	})
}
