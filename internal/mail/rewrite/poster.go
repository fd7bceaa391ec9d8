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

// PosterRoom returns the bytes that the posters of a message may have together, so
// that what we add to it stays under 64 KB.
func PosterRoom(links int) int64 {
	return max(0, (60_000-int64(links)*(linkSize+800))*57/78) // as base64 lines
}

// HasHTML reports whether a base message has an HTML body.
func (l *Layout) HasHTML() (has bool) {
	l.Root.walk(func(p *part) { has = has || p.Kind == kindHTML })
	return has
}

// posterID is the poster's Content-ID. The sender cannot know the link, so none of
// theirs is the same.
func (l Link) posterID() string {
	return fmt.Sprintf("%.8x@poster.cmmail", sha256.Sum256([]byte(l.URL)))
}

// posterSize returns the size at which to show a poster, or zeros. Outlook needs it stated.
func (l Link) posterSize() (width, height int) {
	const boxWidth, boxHeight = 442, 250
	size, err := jpeg.DecodeConfig(bytes.NewReader(l.Poster))
	if err != nil {
		return 0, 0
	}
	scale := min(1, boxWidth/float64(size.Width), boxHeight/float64(size.Height))
	return int(scale*float64(size.Width) + 0.5), int(scale*float64(size.Height) + 0.5)
}

// placePosters finds the part that the posters go with: the multipart/related that holds
// the HTML body, or else that body, which is then wrapped in one (RFC 2387). Where that
// is not clear, the links lose their posters.
func (b *base) placePosters(root *part) {
	var hosts []*part
	var find func(p, related *part)
	find = func(p, related *part) {
		switch p.Kind {
		case kindHTML:
			hosts = append(hosts, cmp.Or(related, p))
		case kindMultipart:
			if mediaType, _ := parseParams(b.header(p).Get("Content-Type")); mediaType == "multipart/related" {
				related = p
			}
			for _, child := range p.Parts {
				find(child, related)
			}
		}
	}
	if !slices.ContainsFunc(b.links, func(l Link) bool { return l.Poster != nil }) {
		return
	}
	if find(root, nil); len(hosts) == 1 && (hosts[0] != root || root.Kind == kindMultipart) {
		b.posterHost = hosts[0]
		return
	}
	b.links = slices.Clone(b.links)
	for i := range b.links {
		b.links[i].Poster = nil
	}
}

// withPosters writes an HTML body and the posters as one multipart/related.
func (b *base) withPosters(html *bodyEdit) {
	boundary := fmt.Sprintf("=_%.12x", sha256.Sum256([]byte("related"+b.links[0].URL)))
	b.text(`Content-Type: multipart/related; type="text/html"; boundary="` + boundary + "\"\r\n\r\n--" + boundary + "\r\n" + html.header.String())
	b.quoted(html.write)
	b.posters(boundary)
	b.text("\r\n--" + boundary + "--\r\n")
}

// posters writes a part for each. They have no file name, so that clients do not list
// them as attachments.
func (b *base) posters(boundary string) {
	for _, link := range b.links {
		if link.Poster == nil {
			continue
		}
		b.text("\r\n--" + boundary + "\r\nContent-Type: image/jpeg\r\nContent-ID: <" + link.posterID() + ">\r\n" +
			"Content-Disposition: inline\r\nContent-Transfer-Encoding: base64\r\n\r\n")
		b.do(func(w io.Writer) error { return writeBase64(w, bytes.NewReader(link.Poster)) })
	}
}
