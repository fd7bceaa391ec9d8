package rewrite

import (
	"errors"
	"io"

	"cmmail/internal/media/sniff"
)

// minSize returns the size below which media is not extracted during the walk. With Options.Passages there is no
// such size, because the text that marks a passage may come after the media. putBackSmall decides afterwards.
func (s *splitter) minSize() int64 {
	if s.opts.Passages {
		return 1
	}
	return s.minMediaSize()
}

// minMediaSize returns the size from which media stays out of the message. Media is a file of any kind too.
func (s *splitter) minMediaSize() int64 {
	if s.opts.OtherFiles > 0 {
		return min(s.opts.MinSize, s.opts.OtherFiles)
	}
	return s.opts.MinSize
}

// extract takes out a part that starts as media does, if it proves to be media or a large file.
func (s *splitter) extract(in *scanner, p *part, h *Header) error {
	mayBeFile := s.takesFiles() && p.isFile(h)
	filled, err := s.decodeToBlob(in, p)
	if err != nil || !filled {
		return err
	}
	media := p.extracted
	if !s.wantsSize(media.Size, s.minSize()) {
		return s.putBack(p)
	}

	format, err := identify(media.Blob, media.Size)
	if err != nil {
		return err
	}
	if format.Type == "" && mayBeFile {
		return s.keepAsFile(p, h)
	}
	if format.Type == "" {
		return s.putBack(p)
	}
	media.Type = format.Type
	media.Duration = format.Duration
	media.Name = sniff.FitName(fileName(h), format.Type)
	return nil
}

// decodeToBlob decodes a part into a blob without yet knowing that it will stay there: it may prove too small, or not
// media. So every raw byte is either in the regular lines, which the blob can reproduce, or in the skeleton. A part
// whose encoding is damaged is put back at once, and the result is false.
func (s *splitter) decodeToBlob(in *scanner, p *part) (bool, error) {
	if err := in.meter(blobCost); err != nil {
		return false, err
	}
	blob, err := s.opts.NewBlob()
	if err != nil {
		return false, err
	}
	s.blobs[blob] = true
	p.Kind = kindMedia
	p.extracted = &Media{Blob: blob}

	damaged, err := s.fillBlob(in, p)
	if err != nil || !damaged {
		return !damaged, err
	}
	if !p.searched {
		// Only what starts as media does goes unsearched.
		s.withhold("the encoding of a file is damaged")
	}
	return false, s.putBack(p)
}

// fillBlob decodes the whole of a part into its blob, closes the blob, and sets the size of the media. It reports
// whether the transfer encoding is damaged.
func (s *splitter) fillBlob(in *scanner, p *part) (damaged bool, err error) {
	media := p.extracted
	// Searching a video for links would only cost time. If it proves to be something else, it is searched then.
	search := in.search
	if !p.searched {
		in.search = nil
	}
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
		if !p.searched {
			if err := s.searchContent(io.NewSectionReader(content, 0, content.Size())); err != nil {
				return err
			}
		}
		return p.Media.encode(s.writerTo(&body), content)
	})
	if err != nil {
		return err
	}
	body.add(p.Body...)

	s.noteAttached(p)
	p.Kind = kindOther
	p.Body = body
	p.Media = nil
	p.extracted = nil
	delete(s.blobs, blob)
	blob.Discard()
	return nil
}

// searchContent reports the tokens in a part's decoded content, if the options ask for them.
func (s *splitter) searchContent(content *io.SectionReader) error {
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
		if p.extracted.Size >= s.minMediaSize() {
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
