package transcode

import (
	"context"
	"io"
	"slices"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/media/smil"
)

// openBundle returns the recordings of a presentation in the order in which they first play,
// each with what has been made of it. The first time, it stores the presentation's own part.
func openBundle(ctx context.Context, file *io.SectionReader, made *rendition.Set, parts *partWriter) (files []*io.SectionReader, sets []*rendition.Set, err error) {
	index, err := bundle.Read(file, file.Size())
	if err != nil {
		return nil, nil, err
	}
	for _, item := range index.Items {
		if item.Kind.IsRecording() && !slices.Contains(sets, made.Member(item.Source)) {
			files, sets = append(files, index.Pieces[item.Source].In(file)), append(sets, made.Member(item.Source))
		}
	}
	if made.Duration > 0 {
		return files, sets, nil
	}
	made.Duration, parts.contents.Layout = index.Duration, &rendition.Layout{Duration: index.Duration}
	if first := slices.IndexFunc(index.Items, func(item smil.Item) bool { return item.Kind == smil.Picture }); first >= 0 {
		picture, err := decodeStill(ctx, index.Pieces[index.Items[first].Source].In(file), 640, 360)
		if err != nil {
			return nil, nil, err
		}
		poster, err := encodePoster(picture)
		if err == nil {
			err = parts.add(rendition.Piece{Of: rendition.Poster}, poster)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return files, sets, parts.flush()
}
