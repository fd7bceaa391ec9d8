// Package presentation makes one stored file, a bundle, of a SMIL document and its pieces.
package presentation

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/smil"
	"cmmail/internal/media/sniff"
	"cmmail/internal/media/transcode"
	"cmmail/storage"
)

const (
	// maxText is more than fits on a screen, in bytes.
	maxText = 4000
	// maxTime bounds how long a presentation holds up its mail.
	maxTime = 3 * time.Minute
)

// turns bounds the presentations that are made at once.
var turns = make(chan struct{}, max(2, runtime.GOMAXPROCS(0)/2))

// A Source is a file that a document names.
type Source struct {
	Name    string
	Content *io.SectionReader
	// Text, if set, reads it as what its label says it is: plain text, in UTF-8.
	Text func(limit int64) (string, error)
}

// A piece is a source as it goes into the bundle.
type piece struct {
	bundle.Piece
	content *io.SectionReader
	shape   float64
}

// Make compiles a document and stores its bundle, for the caller to commit or discard.
// sources has an entry for each of the document's, and shown says which of them it plays.
func Make(ctx context.Context, store *storage.Store, document *smil.Document, sources []Source) (_ storage.File, shown []bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, maxTime)
	defer cancel()
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		return storage.File{}, nil, ctx.Err()
	}
	pieces, found := make([]piece, len(sources)), make([]smil.Source, len(sources))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(2)
	for i, source := range sources {
		group.Go(func() (err error) {
			if pieces[i], err = prepare(ctx, source); err != nil {
				return fmt.Errorf("piece %d: %w", i+1, err)
			}
			found[i] = pieces[i].Source
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return storage.File{}, nil, err
	}
	line, err := document.Compile(found)
	if err != nil {
		return storage.File{}, nil, err
	}
	if !slices.ContainsFunc(line.Items, func(item smil.Item) bool { return item.Kind.IsRecording() || item.Start > line.Items[0].Start }) {
		return storage.File{}, nil, errors.New("it is one still page, with nothing to play")
	}
	if only := line.Items[0]; len(line.Items) == 1 && only.Kind == found[only.Source].Kind && only.End-only.Start > found[only.Source].Duration-0.1 {
		return storage.File{}, nil, errors.New("it is one whole recording, which plays better as itself")
	}
	shown = make([]bool, len(sources))
	for _, item := range line.Items {
		// A stage of no stated shape gets the one in which its first picture fills its region.
		region := cmp.Or(item.Region, &smil.Region{Width: 1, Height: 1})
		if shown[item.Source] = true; item.Kind != smil.Audio {
			line.Shape = cmp.Or(line.Shape, min(pieces[item.Source].shape*region.Height/region.Width, 4))
		}
	}
	file, err := write(store, line, pieces)
	return file, shown, err
}

func prepare(ctx context.Context, source Source) (piece, error) {
	format, err := sniff.Identify(source.Content, source.Content.Size())
	if err != nil {
		return piece{}, err
	}
	p := piece{content: source.Content}
	switch {
	case format.Type != "":
		var r transcode.Recording
		if r, err = transcode.Examine(ctx, source.Content); r.Shape > 0 {
			p.Kind = smil.Video
		}
		p.Kind, p.Duration, p.shape = cmp.Or(p.Kind, smil.Audio), r.Duration, r.Shape
	case source.Text != nil:
		p.Text, err = source.Text(maxText)
		p.Kind, p.content, format = smil.Text, section([]byte(p.Text)), sniff.Format{Type: "text/plain; charset=utf-8", Ext: ".txt"}
	default:
		var slide transcode.Slide
		slide, err = transcode.MakeSlide(ctx, source.Content)
		p.Kind, p.Scans, p.shape, p.content, format = smil.Picture, slide.Scans, slide.Shape, section(slide.JPEG), sniff.Format{Type: "image/jpeg", Ext: ".jpg"}
	}
	p.Type, p.Name = format.Type, cmp.Or(plainName(strings.TrimSuffix(source.Name, path.Ext(source.Name))), string(p.Kind))+format.Ext
	return p, err
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// plainName returns a name that is safe to unpack on any system.
func plainName(name string) string {
	words := strings.FieldsFunc(name, func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Mark, unicode.Digit) })
	return fmt.Sprintf("%.50s", strings.Join(words, "-"))
}

func write(store *storage.Store, line *smil.Timeline, pieces []piece) (storage.File, error) {
	upload, err := store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	w := bundle.NewWriter(upload)
	for _, p := range pieces {
		if err == nil {
			err = w.Add(p.Piece, io.NewSectionReader(p.content, 0, p.content.Size()))
		}
	}
	if err = errors.Join(err, w.Finish(line), upload.Close()); err != nil {
		upload.Discard()
		return storage.File{}, err
	}
	return storage.File{Upload: upload, Name: "presentation.zip", Type: bundle.Type, Duration: time.Duration(line.Duration * float64(time.Second))}, nil
}
