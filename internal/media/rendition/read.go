package rendition

import (
	"bytes"
	"cmp"
	"io"
	"strings"
	"time"

	"cmmail/storage"
)

// Content is a piece that is open. It is a [*bytes.Reader] if all of it is in memory.
type Content interface {
	io.ReadSeeker
	Size() int64
}

// Open lends read a piece of what a link plays.
func (l *Library) Open(link *storage.Link, place Place, read func(Content) error) error {
	if place.part == "" {
		piece, err := l.Read(link, place)
		if err != nil {
			return err
		}
		return read(bytes.NewReader(piece))
	}
	// Sealed media is in the clear only while a link's own key is at work on it.
	if !link.Media.Sealed && link.Ended == "" && strings.HasPrefix(place.part, link.Media.ID) {
		if p := l.hot.take(place, time.Now()); p != nil {
			defer l.hot.giveBack(place, p)
			p.load.Do(func() {
				p.data = make([]byte, place.Size)
				p.err = l.openStored(link, place, into(p.data))
			})
			if p.err != nil {
				return p.err
			}
			return read(bytes.NewReader(p.data))
		}
	}
	return l.openStored(link, place, read)
}

func (l *Library) openStored(link *storage.Link, place Place, read func(Content) error) error {
	part, err := l.store.OpenPart(link, place.part)
	if err != nil {
		return err
	}
	defer part.Close()
	return read(io.NewSectionReader(part, place.offset, place.Size))
}

// into returns a reader of content that fills piece.
func into(piece []byte) func(Content) error {
	return func(content Content) error {
		_, err := io.ReadFull(content, piece)
		return err
	}
}

// Read returns a piece of what a link plays.
func (l *Library) Read(link *storage.Link, place Place) ([]byte, error) {
	ofSource := func(source Place) ([]byte, error) { return l.Read(cmp.Or(place.cut.link, link), source) }
	switch {
	case place.isInit:
		return place.cut.writeInit(ofSource)
	case place.cut != nil:
		return place.cut.writeSegment(ofSource)
	case place.url != "":
		return l.remotes.read(place)
	case place.part == "":
		return nil, ErrNotMade
	}
	piece := make([]byte, place.Size)
	return piece, l.Open(link, place, into(piece))
}
