package rendition

import (
	"bytes"
	"cmp"
	"io"
	"time"

	"cmmail/storage"
)

// Content is a piece that is open. It is a [*bytes.Reader] if all of it is in memory.
type Content interface {
	io.ReadSeeker
	Size() int64
}

// Open calls use with a piece of what a link plays. The content is valid until use returns.
func (l *Library) Open(link *storage.Link, place Place, use func(Content) error) error {
	if place.part != "" {
		return l.openStored(link, place, use)
	}
	piece, err := l.build(link, place)
	if err != nil {
		return err
	}
	return use(bytes.NewReader(piece))
}

// Read returns a piece of what a link plays.
func (l *Library) Read(link *storage.Link, place Place) ([]byte, error) {
	if place.part == "" {
		return l.build(link, place)
	}
	piece := make([]byte, place.Size)
	if err := l.openStored(link, place, readInto(piece)); err != nil {
		return nil, err
	}
	return piece, nil
}

// build returns a piece that is not in a stored part.
func (l *Library) build(link *storage.Link, place Place) ([]byte, error) {
	if place.remote != nil {
		return l.remotes.read(place)
	}
	if place.cut == nil {
		return nil, ErrNotMade
	}

	sourceLink := cmp.Or(place.cut.link, link)
	readSource := func(source Place) ([]byte, error) {
		return l.Read(sourceLink, source)
	}
	if place.isInit {
		return place.cut.writeInit(readSource)
	}
	return place.cut.writeSegment(readSource)
}

// openStored calls use with a stored piece, from the cache if the piece is in demand.
func (l *Library) openStored(link *storage.Link, place Place, use func(Content) error) error {
	// Sealed media is never cached: it may be in the clear only while a link's own key is in use.
	if link.Media.Sealed || link.Ended != "" {
		return l.decrypt(link, place, use)
	}
	key := pieceKey{media: link.Media.ID, part: place.part, offset: place.offset}
	piece := l.pieces.acquire(key, place.Size, time.Now())
	if piece == nil {
		return l.decrypt(link, place, use)
	}
	defer l.pieces.release(key, piece)

	piece.load.Do(func() {
		piece.data = make([]byte, place.Size)
		piece.err = l.decrypt(link, place, readInto(piece.data))
	})
	if piece.err != nil {
		return piece.err
	}
	return use(bytes.NewReader(piece.data))
}

// decrypt calls use with a piece that is read from the store. The store refuses a part that does
// not belong to the link's media.
func (l *Library) decrypt(link *storage.Link, place Place, use func(Content) error) error {
	part, err := l.store.OpenPart(link, place.part)
	if err != nil {
		return err
	}
	defer part.Close()
	return use(io.NewSectionReader(part, place.offset, place.Size))
}

// readInto returns a function that fills buffer from the content that it is given.
func readInto(buffer []byte) func(Content) error {
	return func(content Content) error {
		_, err := io.ReadFull(content, buffer)
		return err
	}
}
