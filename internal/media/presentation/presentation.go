// Package presentation turns a SMIL document and the files that it names into one stored file, a bundle. See [Make].
package presentation

import (
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/smil"
	"cmmail/storage"
)

const (
	// timeout bounds how long a presentation holds up its mail.
	timeout = 3 * time.Minute
	// maxStageShape is the widest that a stage may be, as its width over its height.
	maxStageShape = 4
)

// These errors are for documents that gain nothing from being a presentation.
var (
	errStillPage      = errors.New("it is one still page, with nothing to play")
	errWholeRecording = errors.New("it is one whole recording, which plays better as itself")
)

// slots is a semaphore that limits how many presentations are made at once.
var slots = make(chan struct{}, max(2, runtime.GOMAXPROCS(0)/2))

// A Source is a file that a document names.
type Source struct {
	Name    string
	Content *io.SectionReader
	// Text is set if the file is labeled as plain text. It returns up to limit bytes of the content, in UTF-8.
	Text func(limit int64) (string, error)
}

// Make compiles a document and uploads its bundle. The caller must commit or discard the file.
//
// sources has an entry for each of the document's sources. shown says for each whether the presentation uses it.
func Make(
	ctx context.Context, store *storage.Store, document *smil.Document, sources []Source,
) (file storage.File, shown []bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	case <-ctx.Done():
		return storage.File{}, nil, ctx.Err()
	}

	pieces, err := preparePieces(ctx, sources)
	if err != nil {
		return storage.File{}, nil, err
	}
	timeline, err := compile(document, pieces)
	if err != nil {
		return storage.File{}, nil, err
	}

	shown = make([]bool, len(sources))
	for _, item := range timeline.Items {
		shown[item.Source] = true
	}
	file, err = upload(store, timeline, pieces)
	return file, shown, err
}

// compile returns the timeline of a document, if that is worth playing as a presentation.
func compile(document *smil.Document, pieces []piece) (*smil.Timeline, error) {
	sources := make([]smil.Source, len(pieces))
	for i, p := range pieces {
		sources[i] = p.Source
	}
	timeline, err := document.Compile(sources)
	if err != nil {
		return nil, err
	}

	if isStillPage(timeline.Items) {
		return nil, errStillPage
	}
	if isWholeRecording(timeline.Items, sources) {
		return nil, errWholeRecording
	}
	if timeline.Shape == 0 {
		timeline.Shape = naturalShape(timeline.Items, pieces)
	}
	return timeline, nil
}

// isStillPage reports whether the items are only pictures and texts, which all appear at the same time.
func isStillPage(items []smil.Item) bool {
	return !slices.ContainsFunc(items, func(item smil.Item) bool {
		return item.Kind.IsRecording() || item.Start > items[0].Start
	})
}

// isWholeRecording reports whether the items only play one source as it is, from its start to its end.
func isWholeRecording(items []smil.Item, sources []smil.Source) bool {
	if len(items) != 1 {
		return false
	}
	const tolerance = 0.1 // in seconds
	item := items[0]
	source := sources[item.Source]
	return item.Kind == source.Kind && item.End-item.Start > source.Duration-tolerance
}

// naturalShape returns the shape of the stage on which the first picture or video exactly fills its region. It is 0
// if there is neither.
func naturalShape(items []smil.Item, pieces []piece) float64 {
	for _, item := range items {
		shape := pieces[item.Source].shape
		if item.Kind == smil.Audio || shape == 0 {
			continue
		}
		region := cmp.Or(item.Region, &smil.Region{Width: 1, Height: 1})
		return min(shape*region.Height/region.Width, maxStageShape)
	}
	return 0
}

// upload writes the bundle to the store.
func upload(store *storage.Store, timeline *smil.Timeline, pieces []piece) (storage.File, error) {
	u, err := store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	writeErr := writeBundle(u, timeline, pieces)
	if err := errors.Join(writeErr, u.Close()); err != nil {
		u.Discard()
		return storage.File{}, err
	}
	return storage.File{
		Upload:   u,
		Name:     "presentation.zip",
		Type:     bundle.Type,
		Duration: time.Duration(timeline.Duration * float64(time.Second)),
	}, nil
}

func writeBundle(dst io.Writer, timeline *smil.Timeline, pieces []piece) error {
	w := bundle.NewWriter(dst)
	for _, p := range pieces {
		// A reader of its own starts at the beginning, wherever the source's has got to.
		content := io.NewSectionReader(p.content, 0, p.content.Size())
		if err := w.Add(p.Piece, content); err != nil {
			return err
		}
	}
	return w.Finish(timeline)
}
