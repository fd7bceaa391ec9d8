package storage

import (
	"context"
	"io"
)

// Scan passes a file's closed upload to [Options.Scan], if there is one. A refusal is logged with source, which says
// where the file came from.
func (f File) Scan(ctx context.Context, source string) error {
	if f.Upload == nil || f.Upload.store.opts.Scan == nil {
		return nil
	}
	store := f.Upload.store
	err := f.Upload.Inspect(func(content *io.SectionReader) error {
		return store.opts.Scan(ctx, content, f.Type)
	})
	if err != nil {
		store.log.Warn("a file did not pass the virus scan", "source", source, "size", f.Size(), "sha256", f.Sum(),
			"error", err)
	}
	return err
}
