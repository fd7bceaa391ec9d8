package prepare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"cmmail/internal/mail/linkscan"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/presentation"
	"cmmail/internal/media/smil"
	"cmmail/storage"
)

// makePresentation makes one file of a message's SMIL and its pieces. If it cannot, the mail is
// treated as if it had no SMIL.
func (r *revision) makePresentation(ctx context.Context) {
	b := &presentationBuilder{preparer: r.preparer, entry: r.entry}
	defer b.close()
	added, err := b.build(ctx)
	if err != nil {
		r.noteFailure(err)
		r.preparer.Log.Info("the SMIL in a message is left as it is", "id", r.entry.ID, "reason", err)
		return
	}
	r.added = append(r.added, added)
}

// A presentationBuilder opens the files that a message's SMIL names.
type presentationBuilder struct {
	preparer *Preparer
	entry    *queue.Entry

	// pieces are the parts of the message that the SMIL may name, and labels their names.
	pieces []rewrite.Piece
	labels []rewrite.Label

	readers []*storage.Reader
	scratch []*storage.Upload
}

func (b *presentationBuilder) close() {
	for _, reader := range b.readers {
		_ = reader.Close() // It was only read.
	}
	for _, upload := range b.scratch {
		upload.Discard()
	}
}

func (b *presentationBuilder) build(ctx context.Context) (addedFile, error) {
	document, err := b.readMessage()
	if err != nil {
		return addedFile{}, err
	}

	var sources []presentation.Source
	var pieceOf []int // for each source, its index in b.pieces, or -1
	var size int64
	for n, src := range document.Sources() {
		piece := rewrite.Find(b.labels, src)
		source, err := b.open(ctx, piece, src)
		if err != nil {
			// The error does not repeat src, which may be a secret link.
			return addedFile{}, fmt.Errorf("piece %d: %w", n+1, err)
		}
		// One file can be named in many ways, so a small message could make a huge presentation.
		size += source.Content.Size()
		if size > int64(b.preparer.Config.SMTP.MaxSize) {
			return addedFile{}, errors.New("its pieces are larger than a message may be")
		}
		sources = append(sources, source)
		pieceOf = append(pieceOf, piece)
	}

	file, shown, err := presentation.Make(ctx, b.preparer.Store, document, sources)
	if err != nil {
		return addedFile{}, err
	}
	added := addedFile{file: file, presents: true}
	for n, piece := range pieceOf {
		if !shown[n] || piece < 0 {
			continue
		}
		// A download keeps its own link, even if the presentation shows it too.
		if file := b.pieces[piece].Media; file != nil && !b.entry.IsDownload(*file) {
			added.covers = append(added.covers, *file)
		}
	}
	return added, nil
}

// readMessage parses the SMIL, which is the layout's first piece, and labels the other pieces.
func (b *presentationBuilder) readMessage() (*smil.Document, error) {
	all := b.entry.Layout.Pieces
	text, err := io.ReadAll(io.LimitReader(all[0].Open(b.entry.Skeleton), smil.MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("reading the SMIL: %w", err)
	}
	document, err := smil.Parse(text)
	if err != nil {
		return nil, err
	}
	b.pieces = all[1:]
	for _, piece := range b.pieces {
		label, err := piece.Label(b.entry.Skeleton)
		if err != nil {
			return nil, fmt.Errorf("reading the header of a piece: %w", err)
		}
		b.labels = append(b.labels, label)
	}
	return document, nil
}

func (b *presentationBuilder) open(ctx context.Context, piece int, src string) (presentation.Source, error) {
	if piece < 0 {
		return b.openLink(ctx, src)
	}
	label := b.labels[piece]
	if file := b.pieces[piece].Media; file != nil {
		content, err := b.openStored(*file)
		if err != nil {
			return presentation.Source{}, err
		}
		return b.source(label.Name, content), nil
	}

	content, err := b.openPart(b.pieces[piece])
	if err != nil {
		return presentation.Source{}, err
	}
	source := b.source(label.Name, content)
	if label.IsText() {
		source.Text = func(limit int64) (string, error) { return label.Text(content.SectionReader, limit) }
	}
	return source, nil
}

// source keeps a reader open until the builder is closed.
func (b *presentationBuilder) source(name string, content *storage.Reader) presentation.Source {
	b.readers = append(b.readers, content)
	return presentation.Source{Name: name, Content: content.SectionReader}
}

// openStored opens a file that was taken out of the message.
func (b *presentationBuilder) openStored(file int) (*storage.Reader, error) {
	store := b.preparer.Store
	if b.entry.Strictest() != storage.Sealed {
		return store.OpenSending(b.entry.Files[file].Sending)
	}
	// The server key does not open sealed media, but any recipient's token does.
	for _, tokens := range b.entry.Tokens {
		if file >= len(tokens) || tokens[file] == "" {
			continue
		}
		link, err := store.Resolve(tokens[file])
		if err != nil {
			return nil, err
		}
		return store.Open(link)
	}
	return store.OpenSending(b.entry.Files[file].Sending)
}

// openPart decodes a part that is still in the message into an encrypted temporary file, because
// ffmpeg must be able to seek.
func (b *presentationBuilder) openPart(piece rewrite.Piece) (*storage.Reader, error) {
	upload, err := b.preparer.Store.NewUpload()
	if err != nil {
		return nil, err
	}
	b.scratch = append(b.scratch, upload)
	_, err = io.Copy(upload, piece.Open(b.entry.Skeleton))
	if err := errors.Join(err, upload.Close()); err != nil {
		return nil, err
	}
	return upload.Open()
}

// openLink opens a link of this system, and only in mail of one of our users. In a stranger's
// mail, a few lines could have gigabytes copied.
func (b *presentationBuilder) openLink(ctx context.Context, src string) (presentation.Source, error) {
	url := wholeLink(src)
	if b.entry.Owner == "" || url == "" || !b.preparer.Source.IsOwn(url) {
		return presentation.Source{}, errors.New("it is neither in the message nor one of our links")
	}
	facts, err := b.preparer.Source.Inspect(ctx, url)
	if err != nil {
		return presentation.Source{}, err
	}
	if !facts.IsFile() || facts.Privacy() != storage.ForAnyone {
		return presentation.Source{}, errors.New("it is a private link, or one to more than a file")
	}
	if facts.IsDownload() {
		return presentation.Source{}, errors.New("it is a link to a download")
	}
	content, err := b.preparer.Store.Open(facts.Local)
	if err != nil {
		return presentation.Source{}, err
	}
	return b.source(facts.Name, content), nil
}

// wholeLink returns the link whose whole media a SMIL src stands for, or "".
func wholeLink(src string) string {
	matches := linkscan.Find([]byte(src))
	if len(matches) != 1 || matches[0].From > 0 {
		return ""
	}
	rest := strings.TrimPrefix(src, matches[0].URL)
	if !slices.Contains([]string{"", "/", "/original", "/master.m3u8"}, rest) {
		return ""
	}
	return matches[0].URL
}
