package presentation

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"path"
	"strings"
	"unicode"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/smil"
	"cmmail/internal/media/sniff"
	"cmmail/internal/media/transcode"
)

const (
	// maxTextSize is in bytes, and more than fits on a screen.
	maxTextSize = 4000
	// maxNameLength is in characters, without the extension.
	maxNameLength = 50
	// parallelPieces is how many sources of one presentation are prepared at once.
	parallelPieces = 2
)

// A piece is a source in the form in which it goes into the bundle.
type piece struct {
	bundle.Piece
	content *io.SectionReader
	shape   float64 // the width of a picture or a video over its height, and otherwise 0
}

func preparePieces(ctx context.Context, sources []Source) ([]piece, error) {
	pieces := make([]piece, len(sources))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelPieces)
	for i, source := range sources {
		group.Go(func() error {
			p, err := preparePiece(ctx, source)
			if err != nil {
				return fmt.Errorf("piece %d: %w", i+1, err)
			}
			pieces[i] = p
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return pieces, nil
}

// preparePiece takes a source for a recording if its content is one, else for a text if it is labeled so, and else
// for a picture.
func preparePiece(ctx context.Context, source Source) (piece, error) {
	format, err := sniff.Identify(source.Content, source.Content.Size())
	if err != nil {
		return piece{}, err
	}
	switch {
	case format.Type != "":
		return recordingPiece(ctx, source, format)
	case source.Text != nil:
		return textPiece(source)
	}
	return picturePiece(ctx, source)
}

func recordingPiece(ctx context.Context, source Source, format sniff.Format) (piece, error) {
	recording, err := transcode.Examine(ctx, source.Content)
	if err != nil {
		return piece{}, err
	}
	kind := smil.Audio
	if recording.Shape > 0 {
		kind = smil.Video
	}
	return piece{
		Piece: bundle.Piece{
			Source: smil.Source{Kind: kind, Duration: recording.Duration},
			Name:   safeName(source.Name, kind, format.Ext),
			Type:   format.Type,
		},
		content: source.Content,
		shape:   recording.Shape,
	}, nil
}

func textPiece(source Source) (piece, error) {
	text, err := source.Text(maxTextSize)
	if err != nil {
		return piece{}, err
	}
	return piece{
		Piece: bundle.Piece{
			Source: smil.Source{Kind: smil.Text},
			Name:   safeName(source.Name, smil.Text, ".txt"),
			Type:   "text/plain; charset=utf-8",
			Text:   text,
		},
		content: sectionOf([]byte(text)),
	}, nil
}

func picturePiece(ctx context.Context, source Source) (piece, error) {
	slide, err := transcode.MakeSlide(ctx, source.Content)
	if err != nil {
		return piece{}, err
	}
	return piece{
		Piece: bundle.Piece{
			Source: smil.Source{Kind: smil.Picture},
			Name:   safeName(source.Name, smil.Picture, ".jpg"),
			Type:   "image/jpeg",
			Scans:  slide.Scans,
		},
		content: sectionOf(slide.JPEG),
		shape:   slide.Shape,
	}, nil
}

func sectionOf(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// safeName returns a file name that is safe to unpack on any system. It keeps the letters and digits of the sender's
// name for the file, or uses the kind if there are none, and replaces the extension.
func safeName(name string, kind smil.Kind, extension string) string {
	isSeparator := func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Mark, unicode.Digit) }
	words := strings.FieldsFunc(strings.TrimSuffix(name, path.Ext(name)), isSeparator)
	stem := fmt.Sprintf("%.*s", maxNameLength, strings.Join(words, "-"))
	return cmp.Or(stem, string(kind)) + extension
}
