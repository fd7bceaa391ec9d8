package rewrite

import (
	"cmp"
	"slices"
	"strings"

	"cmmail/internal/media/sniff"
)

// usualExtensions name a file that came without a name, so that programs can open it. The system's table is not used,
// because it differs from machine to machine.
var usualExtensions = map[string]string{
	"application/gzip":             ".gz",
	"application/json":             ".json",
	"application/ms-tnef":          ".dat",
	"application/pdf":              ".pdf",
	"application/vnd.ms-tnef":      ".dat",
	"application/x-zip-compressed": ".zip",
	"application/xml":              ".xml",
	"application/zip":              ".zip",
	"image/gif":                    ".gif",
	"image/heic":                   ".heic",
	"image/jpeg":                   ".jpg",
	"image/png":                    ".png",
	"image/tiff":                   ".tiff",
	"text/csv":                     ".csv",
	"text/html":                    ".html",
	"text/plain":                   ".txt",
	"text/xml":                     ".xml",
}

// isFile reports whether a leaf is an attachment, and not something that a mail client shows as the message itself.
func (p *part) isFile(h *Header) bool {
	switch {
	case p.mediaType == "text/calendar" || p.mediaType == "application/ics":
		return false
	case p.parentType == "multipart/appledouble" && p.mediaType == "application/applefile":
		return false // A base message would drop the other half with it, and that is the file.
	case !strings.HasPrefix(p.mediaType, "text/") || token(h.Get("Content-Disposition")) == "attachment":
		return true
	case p.parentType == "multipart/alternative" || p.parentType == "multipart/related":
		return false
	default:
		return !p.hasBodyType() || fileName(h) != ""
	}
}

// takesFiles reports whether files that are not media may be taken out at this point of the message.
func (s *splitter) takesFiles() bool {
	return s.opts.OtherFiles > 0 && !s.readOnly && !s.keepsFiles && len(s.blobs) < s.opts.MaxMedia
}

// wantsSize reports whether a file is to be taken out, given the least size for its kind.
func (s *splitter) wantsSize(size, least int64) bool {
	return size >= least && (s.opts.Sizes == nil || slices.Contains(s.opts.Sizes, size))
}

// otherFile extracts a part that is not media if it is large, and copies it if not.
func (s *splitter) otherFile(in *scanner, p *part, h *Header) error {
	raw, whole, err := in.window()
	if err != nil {
		return err
	}
	if !s.takesFiles() || (whole && int64(len(raw)) < s.opts.OtherFiles) {
		s.noteAttached(p)
		return s.copyLeaf(in, p, h)
	}

	p.searched = true
	filled, err := s.decodeToBlob(in, p)
	if err != nil || !filled {
		return err
	}
	return s.keepAsFile(p, h)
}

// keepAsFile makes a download of a part that is in its blob, or puts it back if it is too small.
func (s *splitter) keepAsFile(p *part, h *Header) error {
	file := p.extracted
	if !s.wantsSize(file.Size, s.opts.OtherFiles) {
		return s.putBack(p)
	}
	file.Type = sniff.OtherType
	file.Name = cmp.Or(fileName(h), "attachment"+cmp.Or(usualExtensions[p.mediaType], ".bin"))
	file.MayHoldMedia = p.suspicion != "" || p.encrypted
	p.location = h.Text("Content-Location")
	if p.searched {
		return nil
	}
	p.searched = true
	return file.Blob.Inspect(s.searchContent)
}
