// Package rewrite takes media and other large files out of a message, and writes the message again with links in
// their place or with the files put back.
//
// [Read] parses the header. [Message.Split] then streams the rest once: media goes to blobs, every other byte goes to
// the skeleton, and a [Layout] records how they fit together. [Layout.WriteBulk] restores the message byte for byte,
// which is called bulk. [Layout.WriteBase] writes one recipient's base message, the small mail with links.
//
// Only the bodies that gain a link are serialised anew, so whatever this package does not understand passes through as
// it came. The errors of the caller's readers, writers and blobs are returned without added context.
package rewrite

import (
	"errors"
	"io"
	"slices"
	"time"

	"cmmail/internal/media/sniff"
)

// ErrHeaderTooLarge is returned by [Read].
var ErrHeaderTooLarge = errors.New("header too large")

// blindFields name the recipients of blind copies.
var blindFields = []string{"Bcc", "Resent-Bcc"}

// A Message is mail whose header has been read, and whose body has not.
type Message struct {
	// Header may be edited before Split.
	Header *Header
	body   *scanner
}

// Read reads a message's header, of at most limit bytes. The header runs to the first empty line whatever it holds,
// so that no field can hide behind a broken one.
func Read(r io.Reader, limit int) (*Message, error) {
	return ReadMetered(r, limit, Unmetered)
}

// ReadMetered is [Read] for a caller that bounds its memory. Split reports to the same meter.
func ReadMetered(r io.Reader, limit int, meter Meter) (*Message, error) {
	body := newScanner(r, meter)
	raw, fits, err := body.header(limit, headerRequired)
	if err != nil {
		return nil, err
	}
	if !fits {
		return nil, ErrHeaderTooLarge
	}
	return &Message{Header: parseHeader(string(raw)), body: body}, nil
}

// Tee copies the whole message to w: at once what has been read, and the rest while Split reads it. Call it before
// the header is edited.
func (m *Message) Tee(w io.Writer) error {
	if _, err := io.WriteString(w, m.Header.String()); err != nil {
		return err
	}
	return m.body.tee(w)
}

// A Blob takes one file's content as it arrives.
type Blob interface {
	io.Writer
	// Close ends the writing.
	io.Closer
	// Inspect calls read with the content of a closed blob. The reader is valid only during the call.
	Inspect(read func(*io.SectionReader) error) error
	// Discard deletes the content, whether or not the blob is closed.
	Discard()
}

// Options say what to extract, and where to put it.
type Options struct {
	// MinSize is the size in bytes below which media stays attached.
	MinSize int64
	// OtherFiles is the size in bytes from which an attachment of any kind is taken out. With 0, none is. Signed or
	// encrypted mail of that size is taken out whole; see [Layout.IsCover]. Smaller files and the rest of the message
	// then pass through blobs too, so leave it 0 for a message that is known to be smaller.
	OtherFiles int64
	// NoCover leaves signed or encrypted mail as it is, whatever its size.
	NoCover bool
	// Sizes, unless it is nil, leaves every file attached that has none of these sizes.
	Sizes []int64
	// MaxMedia is the count past which media stays attached. With 0, no part is opened at all.
	MaxMedia int
	// KeepBcc keeps the Bcc fields, for a copy that stays with the sender. Such a copy never gets a cover.
	KeepBcc bool
	// Passages extracts media of any size if the text marks a passage of a link, because the media is then the
	// recording of a reply.
	Passages bool
	// Links makes Split set [Layout.MayLink].
	Links bool
	// Thorough looks into signed parts too, to tell whether they hold media.
	Thorough bool
	// Texts keeps the text parts apart in the layout, so that links in them can be found and replaced later.
	Texts bool
	// OnToken, if set, is called for whatever looks like the token of a link, anywhere but in extracted audio and
	// video. No limit on the message's size or structure applies to that search. A token may be reported more than
	// once.
	OnToken func(token string)
	// NewBlob returns an empty blob for one file.
	NewBlob func() (Blob, error)
}

// Media is a file that was taken out of a message. The caller owns its Blob.
type Media struct {
	Name     string
	Type     string // sniff.OtherType, unless it is audio or video
	Size     int64
	Duration time.Duration // zero if unknown
	// MayHoldMedia marks a file that must not stay attached to private mail, because audio or video may be inside it.
	// [Layout.Withheld] does not count such a file.
	MayHoldMedia bool
	// LargestInside is the size of the largest audio or video that would have been taken out of a message, had the
	// message not been taken whole.
	LargestInside int64
	Blob          Blob
}

// Split reads the message to its end, writing the skeleton as it goes. An error comes from reading or writing, never
// from what the message holds, and leaves no blob behind.
func (m *Message) Split(skeleton io.Writer, opts Options) (*Layout, []*Media, error) {
	s := newSplitter(skeleton, opts)
	defer s.discardBlobs()

	if err := s.split(m); err != nil {
		return nil, nil, err
	}
	layout := s.layout
	media := arrange(layout, opts.Texts)

	// A passage is quoted only with a recording, and no other file is one.
	isRecording := func(m *Media) bool { return m.Type != sniff.OtherType }
	if len(media) > 0 && !slices.ContainsFunc(media, isRecording) {
		layout.Marked = nil
	}
	// Mail that is rewritten anyway must not show who got a blind copy.
	if len(media) > 0 && !opts.KeepBcc {
		layout.Root.Header = m.Header.spansWithout(blindFields...)
	}
	for _, kept := range media {
		delete(s.blobs, kept.Blob)
	}
	return layout, media, nil
}
