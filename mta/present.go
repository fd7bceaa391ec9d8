package mta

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

// A showing is a message's SMIL, and the files that it names, open for reading.
type showing struct {
	*revision
	labels  []rewrite.Label // of the pieces after the SMIL
	covered []int           // the message's files that it plays
	size    int64
	closers []func()
}

// present makes one file of a message's SMIL and its pieces. If it cannot, the mail is
// treated as if it had no SMIL.
func (r *revision) present(ctx context.Context) {
	s := &showing{revision: r}
	defer func() {
		for _, done := range s.closers {
			done()
		}
	}()
	file, err := s.make(ctx)
	if err != nil {
		r.note(err)
		r.log.Info("the SMIL in a message is left as it is", "id", r.entry.ID, "reason", err)
		return
	}
	r.gains = append(r.gains, gain{file, queue.File{Presents: true, Covers: s.covered}})
}

func (s *showing) make(ctx context.Context) (file storage.File, err error) {
	pieces := s.entry.Layout.Pieces
	text, err := io.ReadAll(io.LimitReader(pieces[0].Open(s.entry.Skeleton), smil.MaxSize+1))
	if err != nil {
		return file, err
	}
	document, err := smil.Parse(text)
	if err != nil {
		return file, err
	}
	for _, piece := range pieces[1:] {
		label, err := piece.Label(s.entry.Skeleton)
		if err != nil {
			return file, err
		}
		s.labels = append(s.labels, label)
	}
	var sources []presentation.Source
	for i, src := range document.Sources() {
		source, err := s.open(ctx, src)
		if err != nil {
			return file, fmt.Errorf("piece %d: %w", i+1, err) // not its src, which may be a secret link
		}
		// One file can be named in many ways.
		if s.size += source.Content.Size(); s.size > int64(s.cfg.SMTP.MaxSize) {
			return file, errors.New("its pieces are larger than a message may be")
		}
		sources = append(sources, source)
	}
	file, shown, err := presentation.Make(ctx, s.store, document, sources)
	for n := range shown {
		if i := rewrite.Find(s.labels, document.Sources()[n]); shown[n] && i >= 0 && pieces[i+1].Media != nil {
			s.covered = append(s.covered, *pieces[i+1].Media)
		}
	}
	return file, err
}

func (s *showing) open(ctx context.Context, src string) (presentation.Source, error) {
	i := rewrite.Find(s.labels, src)
	if i < 0 {
		return s.openLink(ctx, src)
	}
	piece, label := s.entry.Layout.Pieces[i+1], s.labels[i]
	if piece.Media != nil {
		original, err := s.openFile(*piece.Media)
		return s.keep(label.Name, original, err)
	}
	scratch, err := s.store.NewUpload() // ffmpeg must be able to seek
	if err != nil {
		return presentation.Source{}, err
	}
	s.closers = append(s.closers, scratch.Discard)
	_, err = io.Copy(scratch, piece.Open(s.entry.Skeleton))
	if err = errors.Join(err, scratch.Close()); err != nil {
		return presentation.Source{}, err
	}
	content, err := scratch.Open()
	source, err := s.keep(label.Name, content, err)
	if label.IsText() {
		source.Text = func(limit int64) (string, error) { return label.Text(source.Content, limit) }
	}
	return source, err
}

func (s *showing) openFile(index int) (*storage.Reader, error) {
	if s.entry.Strictest() != storage.Sealed {
		return s.store.OpenSending(s.entry.Files[index].Sending)
	}
	link, err := s.store.Resolve(s.entry.Tokens[0][index])
	if err != nil {
		return nil, err
	}
	return s.store.Open(link)
}

// openLink opens a link of this system, in mail of one of our users. In a stranger's mail,
// a few lines could have gigabytes copied.
func (s *showing) openLink(ctx context.Context, src string) (presentation.Source, error) {
	links := linkscan.Find([]byte(src))
	if s.entry.Owner == "" || len(links) != 1 || links[0].From > 0 || !s.source.IsOwn(links[0].URL) ||
		!slices.Contains([]string{"", "/", "/original", "/master.m3u8"}, strings.TrimPrefix(src, links[0].URL)) {
		return presentation.Source{}, errors.New("it is neither in the message nor one of our links")
	}
	facts, err := s.source.Inspect(ctx, links[0].URL)
	if err != nil {
		return presentation.Source{}, err
	} else if !facts.IsFile() || facts.Privacy() != storage.ForAnyone {
		return presentation.Source{}, errors.New("it is a private link, or one to more than a file")
	}
	original, err := s.store.Open(facts.Local)
	return s.keep(facts.Name, original, err)
}

func (s *showing) keep(name string, content *storage.Reader, err error) (presentation.Source, error) {
	if err != nil {
		return presentation.Source{}, err
	}
	s.closers = append(s.closers, func() { _ = content.Close() }) // it was only read
	return presentation.Source{Name: name, Content: content.SectionReader}, nil
}
