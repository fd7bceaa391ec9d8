package rendition

import (
	"errors"
	"fmt"
	"math"
	"sync"

	"cmmail/storage"
)

// maxLengthChange is how many seconds a remote link may differ from its length when it was quoted.
const maxLengthChange = 0.5

// replySet splices a reply from its own recording and what it quotes.
func (l *Library) replySet(link *storage.Link, own *Set) (*Set, error) {
	passages, err := l.loadPassages(link, own)
	if err != nil {
		return nil, err
	}

	var unfinished []*storage.Link
	allExamined := true
	for i := range passages {
		p := &passages[i]
		switch {
		case p.set != nil && p.set.Making():
			unfinished = append(unfinished, p.set.unfinished...)
			allExamined = allExamined && p.set.Examined()
		case p.set == nil || !p.set.PlaysToEnd():
			p.set = nil
			p.Gone = !p.Blank
		}
	}

	set := &Set{}
	if allExamined {
		set = splice(passages)
	}
	set.Poster = own.Poster
	set.Fault = own.Fault
	set.unfinished = unfinished
	return set, nil
}

// loadPassages returns a reply's clips, each with the set of its source if there is one.
func (l *Library) loadPassages(link *storage.Link, own *Set) ([]Passage, error) {
	clips, err := l.store.Clips(link)
	if err != nil {
		return nil, fmt.Errorf("reading a reply's clips: %w", err)
	}

	passages := make([]Passage, len(clips))
	errs := make([]error, len(clips))
	var fetching sync.WaitGroup
	for i, clip := range clips {
		passages[i] = Passage{Clip: clip, link: clip.Link}
		p := &passages[i]
		switch {
		case clip.URL != "":
			fetching.Go(func() {
				p.set = l.remoteSource(clip)
			})
		case clip.Link != nil:
			p.set, errs[i] = l.Own(clip.Link)
		case !clip.IsQuote():
			p.set = own
			p.link = link
		}
	}
	fetching.Wait()
	return passages, errors.Join(errs...)
}

// remoteSource returns the set of a quote from another system, or nil if that is gone for now.
func (l *Library) remoteSource(clip storage.Clip) *Set {
	set, err := l.remotes.set(clip.URL)
	if err != nil {
		return nil
	}
	// A reply that has lost quotes of its own has other times, so the clip no longer fits it.
	if clip.Whole != 0 && math.Abs(set.Duration-clip.Whole) >= maxLengthChange {
		return nil
	}
	return set
}
