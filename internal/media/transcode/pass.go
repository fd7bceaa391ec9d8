package transcode

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// The passes over a media, in order. The catalog counts the finished ones, so these numbers must not change.
const (
	probePass  = iota // makes the layout and the poster, which mail waits for
	basePass          // makes the audio and the lowest video rendition, which are enough to play
	ladderPass        // makes the other video renditions, which take most of the time
)

// stallTimeout is how long ffmpeg may produce nothing before it is taken to hang.
const stallTimeout = 10 * time.Minute

// errEncoderChanged means that the renditions stored so far cannot be continued.
var errEncoderChanged = errors.New("ffmpeg has changed since this was begun")

// A member is one audio or video file of a media. A presentation can have many, and any other media has one.
type member struct {
	file *io.SectionReader
	// stored is what earlier passes, and earlier tries at the present one, have made of the file.
	stored *rendition.Set
}

// runPass makes the next pass over a leased media, or the rest of a pass that was interrupted.
func runPass(ctx context.Context, store *storage.Store, lease *storage.Workpiece, wait waitFunc) error {
	media := lease.Media
	stored, err := rendition.Load(store, media.ID)
	if err != nil {
		return fmt.Errorf("loading the stored renditions: %w", err)
	}
	parts := &partWriter{lease: lease, began: time.Now(), budget: renditionBudget(media.Size) - media.Conversion.Bytes}
	defer parts.discard()

	members := []member{{file: lease.SectionReader, stored: stored}}
	if media.Type == bundle.Type {
		members, err = openBundle(ctx, lease.SectionReader, stored, parts)
		if err != nil {
			return fmt.Errorf("opening the presentation: %w", err)
		}
	}

	number := media.Conversion.Passes
	isLast := true
	for _, m := range members {
		parts.contents.Member = m.stored.Number
		p := &pass{number: number, stored: m.stored, parts: parts, wait: wait}
		err := p.run(ctx, m.file)
		if errors.Is(err, errEncoderChanged) {
			return store.Reconvert(media.ID)
		}
		if err != nil {
			return err
		}
		isLast = isLast && number >= lastPass(m.stored)
	}
	return lease.Advance(time.Duration(stored.Duration*float64(time.Second)), isLast)
}

// renditionBudget returns the most bytes that all the renditions of an original may take. Screen recordings of
// slides grow the most, because their source has far fewer key frames.
func renditionBudget(originalSize int64) int64 {
	return 256<<20 + 100*originalSize
}

// lastPass returns the number of the last pass that has anything to make for a set.
func lastPass(set *rendition.Set) int {
	if video := set.Track(rendition.Video); video != nil && len(video.Renditions) > 1 {
		return ladderPass
	}
	return basePass
}

// A pass is the state of one pass over one member.
type pass struct {
	number int
	stored *rendition.Set
	parts  *partWriter
	wait   waitFunc
}

func (p *pass) run(ctx context.Context, file *io.SectionReader) error {
	in, err := serveInput(file, mediaDemuxers)
	if err != nil {
		return err
	}
	defer in.close()

	switch {
	case p.number == probePass && !p.stored.Examined():
		err = p.probe(ctx, in)
	case p.number > probePass && p.number <= lastPass(p.stored):
		err = p.encode(ctx, in)
	}
	if err != nil {
		return err
	}
	return p.parts.flush()
}

// probe examines the file, decides its renditions, and makes its poster.
func (p *pass) probe(ctx context.Context, in *input) error {
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	src, err := examine(ctx, in)
	if err != nil {
		return err
	}

	layout := src.layout()
	layout.Source, err = json.Marshal(src)
	if err != nil {
		return fmt.Errorf("encoding the description of the source: %w", err)
	}
	p.stored.Layout = *layout
	p.parts.contents.Layout = layout
	if src.Video == nil {
		return nil
	}

	poster, err := videoPoster(ctx, in, src.Video, layout.Track(rendition.Video))
	if err != nil {
		return err
	}
	return p.parts.add(rendition.Piece{Of: rendition.Poster}, poster)
}
