package transcode

import (
	"context"
	"io"
	"slices"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/media/smil"
)

// openBundle returns the recordings of a presentation, in the order in which they first play. On the first call for
// a presentation, it also stores the presentation's own duration and poster.
func openBundle(
	ctx context.Context, file *io.SectionReader, stored *rendition.Set, parts *partWriter,
) ([]member, error) {
	index, err := bundle.Read(file, file.Size())
	if err != nil {
		return nil, err
	}

	var members []member
	seen := map[int]bool{}
	for _, item := range index.Items {
		if !item.Kind.IsRecording() || seen[item.Source] {
			continue
		}
		seen[item.Source] = true
		members = append(members, member{file: index.Pieces[item.Source].In(file), stored: stored.Member(item.Source)})
	}
	if stored.Duration > 0 {
		return members, nil
	}

	stored.Duration = index.Duration
	parts.contents.Layout = &rendition.Layout{Duration: index.Duration}
	if err := addBundlePoster(ctx, file, index, parts); err != nil {
		return nil, err
	}
	return members, parts.flush()
}

// addBundlePoster makes a poster of the first picture of a presentation, if it has one.
func addBundlePoster(ctx context.Context, file *io.SectionReader, index *bundle.Index, parts *partWriter) error {
	first := slices.IndexFunc(index.Items, func(item smil.Item) bool { return item.Kind == smil.Picture })
	if first < 0 {
		return nil
	}
	picture, err := decodePicture(ctx, index.Pieces[index.Items[first].Source].In(file), posterBox)
	if err != nil {
		return err
	}
	poster, err := encodePoster(picture)
	if err != nil {
		return err
	}
	return parts.add(rendition.Piece{Of: rendition.Poster}, poster)
}
