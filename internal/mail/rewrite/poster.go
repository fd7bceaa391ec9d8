package rewrite

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"image/jpeg"
	"io"
	"slices"
)

// A poster is shown within a box of this many pixels.
const (
	posterBoxWidth  = 442
	posterBoxHeight = 250
)

// PosterRoom returns the bytes that the posters of a message may have together, so that what we add to the message
// stays under 64 KB.
func PosterRoom(links int) int64 {
	const (
		budget         = 60_000
		posterOverhead = 800 // the markup and the part header of one poster
		// A line of base64, with its end, takes lineSize bytes to hold lineContent.
		lineSize    = 78
		lineContent = 57
	)
	left := budget - int64(links)*(linkSize+posterOverhead)
	return max(0, left*lineContent/lineSize)
}

// posterID returns the poster's Content-ID. The sender cannot know the link, so no part of theirs has the same one.
func (l Link) posterID() string {
	return fmt.Sprintf("%.8x@poster.cmmail", sha256.Sum256([]byte(l.URL)))
}

// posterSize returns the size at which to show a poster, or zeros. Outlook needs it to be stated.
func (l Link) posterSize() (width, height int) {
	size, err := jpeg.DecodeConfig(bytes.NewReader(l.Poster))
	if err != nil {
		return 0, 0
	}
	scale := min(1, posterBoxWidth/float64(size.Width), posterBoxHeight/float64(size.Height))
	return int(scale*float64(size.Width) + 0.5), int(scale*float64(size.Height) + 0.5)
}

// placePosters finds the part that the posters go with. That is the multipart/related which holds the HTML body, or
// else the body itself, which is then wrapped in one (RFC 2387). Where the place is not clear, the links lose their
// posters.
func (r *renderer) placePosters(root *part) {
	if !slices.ContainsFunc(r.links, func(l Link) bool { return l.Poster != nil }) {
		return
	}
	// An HTML body that is the whole message cannot be wrapped.
	hosts := r.posterHosts(root, nil)
	if len(hosts) == 1 && root.Kind == kindMultipart {
		r.posterHost = hosts[0]
		return
	}
	r.links = slices.Clone(r.links)
	for i := range r.links {
		r.links[i].Poster = nil
	}
}

// posterHosts returns a possible host for each HTML body in p. related is the nearest multipart/related around p, or
// nil.
func (r *renderer) posterHosts(p, related *part) []*part {
	if p.Kind == kindHTML {
		return []*part{cmp.Or(related, p)}
	}
	if p.Kind != kindMultipart {
		return nil
	}
	if token(r.revisedHeader(p).Get("Content-Type")) == "multipart/related" {
		related = p
	}
	var hosts []*part
	for _, child := range p.Parts {
		hosts = append(hosts, r.posterHosts(child, related)...)
	}
	return hosts
}

// htmlWithPosters writes an HTML body and the posters as one multipart/related.
func (r *renderer) htmlWithPosters(body *textEdit) {
	boundary := newBoundary("related" + r.seed)
	r.text(`Content-Type: multipart/related; type="text/html"; boundary="` + boundary + "\"\r\n")
	r.delimiter(boundary) // Its leading line end also ends the header.
	r.text(body.header.String())
	r.quotedPrintable(body.write)
	r.posters(boundary)
	r.closeDelimiter(boundary)
}

// posters writes a part for each poster. The parts have no file name, so that clients do not list them as
// attachments.
func (r *renderer) posters(boundary string) {
	for _, link := range r.links {
		if link.Poster == nil {
			continue
		}
		h := &Header{}
		h.Add("Content-Type", "image/jpeg")
		h.Add("Content-ID", "<"+link.posterID()+">")
		h.Add("Content-Disposition", "inline")
		h.Add("Content-Transfer-Encoding", string(encodingBase64))

		r.delimiter(boundary)
		r.text(h.String())
		r.do(func(w io.Writer) error { return writeBase64(w, bytes.NewReader(link.Poster)) })
	}
}
