package rendition

import (
	"context"
	"errors"
	"time"

	"cmmail/storage"
)

// These hold for viewers over HTTP and RTSP alike.
const (
	// RequestWait is how long a request waits for something that is being made.
	RequestWait = 20 * time.Second
	// PlayerSilence is how long a player that is no longer heard from is still taken to play.
	PlayerSilence = 30 * time.Second
)

// comfortableLead is how many seconds must be made beyond a viewer's position for the viewer not to
// count as waiting.
const comfortableLead = 15

// An Urgency is why someone wants a media converted. The lowest goes first.
type Urgency int

// These are the urgencies.
const (
	Waiting  Urgency = iota // A viewer has nothing to play, or soon will not.
	Mailing                 // Mail is held back for the poster.
	Watching                // A viewer would gain by better renditions.
)

// A Maker converts media.
type Maker interface {
	// Works reports whether it can convert anything at all. It is called for many requests, and
	// must be cheap.
	Works() bool
	// Want moves a media ahead of others, for the next few seconds.
	Want(media string, why Urgency)
}

// ErrNotMade means that something has not been made, and that waiting will not help.
var ErrNotMade = errors.New("it has not been made")

// Prioritize tells the maker that someone is playing a set at a position.
func (l *Library) Prioritize(set *Set, position float64) {
	why := Waiting
	if set.Reaches(position + comfortableLead) {
		why = Watching
	}
	l.want(set, why)
}

func (l *Library) want(set *Set, why Urgency) {
	for _, link := range set.unfinished {
		// Sealed media may have no key left but the one that this link unlocks.
		if err := l.store.Lend(link); err != nil {
			continue
		}
		l.maker.Want(link.Media.ID, why)
	}
}

// Await returns a link's set once ready accepts it. It fails with [ErrNotMade] if that will never
// be or the link ends meanwhile, and with ctx's error if ctx ends.
func (l *Library) Await(ctx context.Context, link *storage.Link, why Urgency, ready func(*Set) bool) (*Set, error) {
	for {
		set, err := l.Set(link)
		if err != nil {
			return nil, err
		}
		if ready(set) {
			return set, nil
		}
		if !set.Making() {
			return nil, ErrNotMade
		}

		l.want(set, why)
		link, err = l.store.AwaitChange(ctx, link, set.unfinished, func() bool {
			l.want(set, why) // The maker forgets it after a few seconds.
			return l.willConvertAll(set)
		})
		if err != nil {
			return nil, err
		}
	}
}

// willConvertAll reports whether there still is a node to convert each of a set's unfinished media.
func (l *Library) willConvertAll(set *Set) bool {
	for _, link := range set.unfinished {
		if !l.willConvert(link.Media) {
			return false
		}
	}
	return true
}
