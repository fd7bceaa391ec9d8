package inbound

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
)

// measuredHead is how much of a file's start is kept to tell its format. That is not enough for an
// MP3 with more cover art, or a QuickTime file that has no brand and its index at the end.
const measuredHead = 8 << 20

// measureFiles returns the types and sizes of the files that would have been taken out of a message
// that was queued unopened. It stores nothing.
func measureFiles(ctx context.Context, entry *queue.Entry, minSize, otherFiles int64) ([]queue.File, error) {
	reader, writer := io.Pipe()
	var writing sync.WaitGroup
	defer writing.Wait()
	defer reader.Close()
	writing.Go(func() { writer.CloseWithError(entry.Layout.WriteBulk(writer, entry.Skeleton, nil)) })
	stopWatching := context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	defer stopWatching()

	// The header has gained our Received field since its size was checked.
	message, err := rewrite.Read(reader, 2*config.MaxHeaderSize)
	if err != nil {
		return nil, fmt.Errorf("reading the header: %w", err)
	}
	var blobs []*measuringBlob
	newBlob := func() (rewrite.Blob, error) {
		// A file is identified as soon as it is closed, and its head would then only take memory.
		blobs = slices.DeleteFunc(blobs, (*measuringBlob).discardIfClosed)
		blob := &measuringBlob{}
		blobs = append(blobs, blob)
		return blob, nil
	}
	options := rewrite.Options{MinSize: minSize, OtherFiles: otherFiles, MaxMedia: maxMedia, NewBlob: newBlob}
	_, found, err := message.Split(io.Discard, options)
	if err != nil {
		return nil, fmt.Errorf("reading the body: %w", err)
	}

	var files []queue.File
	for _, media := range found {
		files = append(files, queue.File{Type: media.Type, Size: media.Size})
	}
	return files, nil
}

// A measuringBlob is a [rewrite.Blob] that keeps only a file's size and its head. The rest reads as zeros.
type measuringBlob struct {
	head     []byte
	size     int64
	isClosed bool
}

func (b *measuringBlob) Write(p []byte) (int, error) {
	if b.size == int64(len(b.head)) {
		b.head = append(b.head, p[:min(len(p), measuredHead-len(b.head))]...)
	}
	b.size += int64(len(p))
	return len(p), nil
}

func (b *measuringBlob) ReadAt(p []byte, offset int64) (int, error) {
	clear(p)
	if offset < int64(len(b.head)) {
		copy(p, b.head[offset:])
	}
	return len(p), nil
}

func (b *measuringBlob) Inspect(read func(*io.SectionReader) error) error {
	return read(io.NewSectionReader(b, 0, b.size))
}

func (b *measuringBlob) Close() error {
	b.isClosed = true
	return nil
}

func (b *measuringBlob) discardIfClosed() bool {
	if b.isClosed {
		b.Discard()
	}
	return b.isClosed
}

func (b *measuringBlob) Discard() {
	b.head = nil
	b.isClosed = true
}
