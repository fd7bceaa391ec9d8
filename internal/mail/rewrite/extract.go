package rewrite

import (
	"errors"
	"io"
	"path"

	"cmmail/internal/media/sniff"
)

// minSize returns the size below which media is not extracted during the walk. With Options.Passages there is no
// such size, because the text that marks a passage may come after the media. putBackSmall decides afterwards.
func (s *splitter) minSize() int64 {
	if s.opts.Passages {
		return 1
	}
	return s.opts.MinSize
}

// extract decodes a part into a blob without yet knowing that it will stay there: it may prove too small, damaged,
// or not media. So every raw byte is either in the regular lines, which the blob can reproduce, or in the skeleton.
func (s *splitter) extract(in *scanner, p *part, h *Header) error {
	if err := in.meter(blobCost); err != nil {
		return err
	}
	blob, err := s.opts.NewBlob()
	if err != nil {
		return err
	}
	s.blobs[blob] = true
	media := &Media{Blob: blob}
	p.Kind = kindMedia
	p.extracted = media

	damaged, err := s.fillBlob(in, p)
	if err != nil {
		return err
	}
	if damaged {
		s.withhold("the encoding of a file is damaged")
		return s.putBack(p)
	}
	if media.Size < s.minSize() {
		return s.putBack(p)
	}

	format, err := identify(blob, media.Size)
	if err != nil {
		return err
	}
	if format.Type == "" {
		return s.putBack(p)
	}
	media.Type = format.Type
	media.Duration = format.Duration
	media.Name = fileName(h)
	if media.Name == "" {
		// A name such as "video.mp4" lets programs open the file.
		media.Name = path.Dir(format.Type) + format.Ext
	}
	return nil
}

// fillBlob decodes the whole of a part into its blob, closes the blob, and sets the size of the media. It reports
// whether the transfer encoding is damaged.
func (s *splitter) fillBlob(in *scanner, p *part) (damaged bool, err error) {
	media := p.extracted
	// Searching a video for links would only cost time. If it proves to be something else, putBack searches it.
	search := in.search
	in.search = nil
	p.Media, err = takeRegularLines(media.Blob, in, p.Encoding)
	in.search = search
	if err != nil {
		return false, err
	}

	rest := p.Encoding.decode(io.TeeReader(in, s.writerTo(&p.Body)), strict)
	restSize, err := io.Copy(media.Blob, rest)
	damaged = errors.Is(err, errDamaged)
	if err != nil && !damaged {
		return false, err
	}
	media.Size = p.Media.Size + restSize

	// The decoder stops at damage, and what follows it belongs in the skeleton too.
	copyErr := s.copy(&p.Body, in)
	return damaged, errors.Join(copyErr, media.Blob.Close())
}

func identify(blob Blob, size int64) (sniff.Format, error) {
	var format sniff.Format
	err := blob.Inspect(func(content *io.SectionReader) error {
		var err error
		format, err = sniff.Identify(content, size)
		return err
	})
	return format, err
}

// putBack undoes extract.
func (s *splitter) putBack(p *part) error {
	blob := p.extracted.Blob
	var body spans
	err := blob.Inspect(func(content *io.SectionReader) error {
		if err := s.searchContent(io.NewSectionReader(content, 0, content.Size())); err != nil {
			return err
		}
		return p.Media.encode(s.writerTo(&body), content)
	})
	if err != nil {
		return err
	}
	body.add(p.Body...)

	p.Kind = kindOther
	p.Body = body
	p.Media = nil
	p.extracted = nil
	delete(s.blobs, blob)
	blob.Discard()
	return nil
}

// searchContent reports the tokens in a part's decoded content, if the options ask for them.
func (s *splitter) searchContent(content io.Reader) error {
	if s.opts.OnToken == nil {
		return nil
	}
	return FindTokens(content, s.opts.OnToken)
}

// putBackSmall puts back the media below Options.MinSize, unless the text marks a passage.
func (s *splitter) putBackSmall(root *part) error {
	if len(s.layout.Marked) > 0 {
		return nil
	}
	for _, p := range root.mediaParts() {
		if p.extracted.Size >= s.opts.MinSize {
			continue
		}
		if err := s.putBack(p); err != nil {
			return err
		}
	}
	return nil
}

func (s *splitter) discardBlobs() {
	for blob := range s.blobs {
		blob.Discard()
	}
}
