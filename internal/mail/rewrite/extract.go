package rewrite

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"cmmail/internal/mail/linkscan"
	"cmmail/internal/media/sniff"
)

var armor = regexp.MustCompile(`(?m)(^|<\w[^<>]*>)-----BEGIN PGP (SIGNED )?MESSAGE-----`)

var (
	otherFormats = regexp.MustCompile(`(?i)\.(au|snd|ul|al|gsm|ac3|eac3|dts|wv|ape|w64|ra|rm|rmvb|dss|ds2|qcp|flv|mxf|dv|h264|h265|hevc|m2v|mp3|mp4|m4a|mov|wav)$`)
	embedded     = regexp.MustCompile(`(?i)["']data:(audio|video)/`)
)

// mayBeMedia goes by the label of a part that was not taken out. Source code that is labelled
// as video is still text.
func mayBeMedia(mediaType, name string, head []byte) bool {
	labelled := strings.HasPrefix(mediaType, "audio/") || strings.HasPrefix(mediaType, "video/") || otherFormats.MatchString(name)
	isText := utf8.Valid(head[:max(0, bytes.LastIndexByte(head, '\n'))]) && bytes.Contains(head, []byte("\n")) && !bytes.Contains(head, []byte{0})
	return (labelled && len(head) > 0 && !isText) || (mediaType == "text/html" && embedded.Match(head))
}

// leaf extracts a part if it looks like media, and copies it if not.
func (s *splitter) leaf(in *scanner, p *part, h *Header) error {
	raw, whole, err := in.window()
	if err != nil {
		return err
	}
	// Errors do not matter yet: the window may end anywhere.
	head, _ := io.ReadAll(io.LimitReader(p.Encoding.decode(bytes.NewReader(raw), lenient), sniff.HeadSize))
	p.leaf = true
	tooSmall := whole && int64(len(raw)) < s.opts.MinSize
	isCandidate := sniff.Candidate(head)
	if isCandidate {
		s.binary = s.binary || p.Encoding == identity
		switch {
		case s.looking:
			s.withhold("it is signed, or a report")
		case len(s.blobs) >= s.opts.MaxMedia:
			s.withhold("it has too many files")
		case !tooSmall:
			if err := s.extract(in, p, h); err != nil || p.Kind == kindMedia {
				return err
			}
		}
	}
	if s.opts.Thorough && mayBeMedia(p.mediaType, fileName(h), head) {
		s.withhold("it has audio or video in a form that this server does not know")
	}
	if strings.HasPrefix(p.mediaType, "text/") {
		// Text such as "Note: see this", with no header above it, parses as a header.
		p.readable = h.wellFormed() && (h.end != "" || len(h.fields) == 0 || h.Get("Content-Type") != "")
		p.inline = p.readable && token(h.Get("Content-Disposition")) != "attachment" && fileName(h) == ""
		p.armored = bytes.Contains(head, []byte("-----BEGIN PGP")) && armor.Match(head)
		if s.opts.Links && !s.mayLink {
			text, _ := io.ReadAll(p.Encoding.decode(bytes.NewReader(raw), lenient))
			s.mayLink = !whole || bytes.IndexByte(text, 0) >= 0 || linkscan.Find(text) != nil // UTF-16 has zeros
		}
		if s.opts.Passages && p.inline && !isCandidate && !s.looking {
			text, _ := io.ReadAll(p.Encoding.decode(bytes.NewReader(raw), lenient))
			for _, m := range linkscan.Find(text) {
				if m.End > 0 && !m.Quoted && len(s.marked) < maxNoted {
					s.marked = append(s.marked, m.URL)
				} else if len(s.named) < maxNoted && !slices.Contains(s.named, m.URL) {
					s.named = append(s.named, m.URL)
				}
			}
		}
	}
	p.smil = !isCandidate && p.isSMIL(head)
	return s.copy(&p.Body, in)
}

// extract decodes a part into a blob without yet knowing that it will stay there:
// it may prove too small, damaged, or not media. So every raw byte is either in
// the regular lines, which the blob can reproduce, or kept in the skeleton.
func (s *splitter) extract(in *scanner, p *part, h *Header) error {
	blob, err := s.opts.NewBlob()
	if err != nil {
		return err
	}
	s.blobs[blob] = true
	p.Kind, p.found = kindMedia, &Media{Blob: blob}
	if p.Media, err = takeLines(blob, in, p.Encoding); err != nil {
		return err
	}
	rest, err := io.Copy(blob, p.Encoding.decode(io.TeeReader(in, s.to(&p.Body)), strict))
	damaged := errors.Is(err, errDamaged)
	if err != nil && !damaged {
		return err
	}
	if err := errors.Join(s.copy(&p.Body, in), blob.Close()); err != nil {
		return err
	}
	size := p.Media.Size + rest
	if damaged {
		s.withhold("the encoding of a file is damaged")
	}
	if damaged || size < s.opts.MinSize {
		return s.putBack(p)
	}
	var format sniff.Format
	err = blob.Inspect(func(content *io.SectionReader) (err error) {
		format, err = sniff.Identify(content, size)
		return err
	})
	if err != nil {
		return err
	}
	if format.Type == "" {
		return s.putBack(p)
	}
	p.found = &Media{Name: nameOr(fileName(h), format), Type: format.Type, Size: size, Duration: format.Duration, Blob: blob}
	return nil
}

// putBack undoes extract.
func (s *splitter) putBack(p *part) error {
	blob := p.found.Blob
	var body spans
	if err := blob.Inspect(func(content *io.SectionReader) error { return p.Media.encode(s.to(&body), content) }); err != nil {
		return err
	}
	body.add(p.Body...)
	p.Kind, p.Body, p.Media, p.found = kindOther, body, nil, nil
	delete(s.blobs, blob)
	blob.Discard()
	return nil
}

func (s *splitter) putBackAll(root *part) (err error) {
	root.walk(func(p *part) {
		if p.Kind == kindMedia && err == nil {
			err = s.putBack(p)
		}
	})
	return err
}
