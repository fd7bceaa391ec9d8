package rewrite

import (
	"crypto/sha256"
	"fmt"
	"io"
	"mime"
	"slices"
	"strings"
)

// maxContentType keeps a repaired Content-Type, which is not folded, within the 998 bytes of a line.
const maxContentType = 900

// A form is the way in which a message carries its media.
type form int

const (
	formBase form = iota // as links
	formBulk             // as attachments
)

// A renderer writes a message that differs from the one that was split: a base message, or bulk with added files. It
// first plans the edits of the texts, and then writes the parts in order.
type renderer struct {
	*output
	form form
	open mediaOpener // for the files that the message carries
	// seed is the URL of the first link, or "" if every file stays attached. The sender cannot know it, so no line of
	// theirs can hold a boundary that is derived from it.
	seed string
	// preface stands above the links in a body that we write.
	preface string

	links     []Link
	extracted int             // how many of the links stand for extracted media; the rest stand for added files
	byID      map[string]Link // the links of the extracted media, by its Content-ID

	edits      map[*part]*textEdit
	changed    map[*part]bool // the parts that differ from what was split, in themselves or below
	posterHost *part          // see placePosters
}

func newRenderer(layout *Layout, f form, out *output, links []Link) *renderer {
	var seed string
	if first := slices.IndexFunc(links, func(l Link) bool { return !l.staysAttached() }); first >= 0 {
		seed = links[first].URL
	}
	return &renderer{
		output:    out,
		form:      f,
		seed:      seed,
		links:     links,
		extracted: layout.Media(),
		byID:      map[string]Link{},
		edits:     map[*part]*textEdit{},
		changed:   map[*part]bool{},
	}
}

// plan works out the edits, and which parts they change.
func (r *renderer) plan(root *part) {
	for _, p := range root.mediaParts() {
		if p.ID != "" && !r.attaches(p.Media.Index) {
			r.byID[p.ID] = r.links[p.Media.Index]
		}
	}
	r.planPart(root)
}

func (r *renderer) planPart(p *part) {
	edit, err := r.planEdit(p)
	r.keepError(err)
	if edit != nil {
		r.edits[p] = edit
	}

	changed := edit != nil || r.drops(p)
	for _, child := range p.Parts {
		r.planPart(child)
		changed = changed || r.changed[child]
	}
	r.changed[p] = changed
}

// planEdit returns nil for a part that is not a text, or is left as it is.
func (r *renderer) planEdit(p *part) (*textEdit, error) {
	switch {
	case r.err != nil:
		return nil, r.err
	case p.isBody() && r.form == formBase:
		return r.planBody(p)
	case p.isText() && r.replacesLinks():
		return r.planRelinking(p)
	default:
		return nil, nil
	}
}

// drops reports whether a part is left out, because it holds nothing but media that has become links.
func (r *renderer) drops(p *part) bool {
	isAttached := func(media *part) bool { return r.attaches(media.Media.Index) }
	return p.Gone && !slices.ContainsFunc(p.mediaParts(), isAttached)
}

// attaches reports whether the message carries the file at an index of the links.
func (r *renderer) attaches(index int) bool {
	return r.form == formBulk || r.links[index].staysAttached()
}

// headerOf returns the header with which a changed part is written.
func (r *renderer) headerOf(p *part) *Header {
	if edit := r.edits[p]; edit != nil {
		return edit.header
	}
	return r.revisedHeader(p)
}

// revisedHeader reads a part's header, and removes or corrects the fields that editing makes untrue.
func (r *renderer) revisedHeader(p *part) *Header {
	h, err := readHeader(p.Header, r.skeleton)
	r.keepError(err)

	h.Remove("Content-Length", "Content-MD5", "Lines")
	h.RemoveIf(expirationField, func(value string) bool {
		url, _, _ := strings.Cut(strings.TrimPrefix(value, "<"), ">")
		return r.indexOfReplacement(url) >= 0
	})
	h.terminate()
	repairContentType(h)
	if p.isEncodedMessage() {
		h.set("Content-Transfer-Encoding", string(encodingBase64))
	}
	return h
}

// repairContentType quotes what the sender did not, so that a strict mail client finds the links too.
func repairContentType(h *Header) {
	value := h.Get("Content-Type")
	if isValidMediaType(value) {
		return
	}
	mediaType, params := parseParams(value)
	if boundary := params.boundary(); boundary != "" {
		params["boundary"] = boundary
	}
	repaired := mime.FormatMediaType(mediaType, params)
	if strings.Contains(repaired, "/") && len(repaired) < maxContentType {
		h.set("Content-Type", repaired)
	}
}

func isValidMediaType(value string) bool {
	_, _, err := mime.ParseMediaType(value)
	return err == nil
}

// message writes the outer message or an attached one. If it held only media, the links become its body.
func (r *renderer) message(root *part, h *Header) {
	if h.Get("MIME-Version") == "" {
		h.Add("MIME-Version", "1.0")
	}
	if !r.drops(root) {
		r.text(h.String())
		r.content(root)
		return
	}

	var links []Link
	for _, p := range root.mediaParts() {
		links = append(links, r.links[p.Media.Index])
	}
	h.cutContent()
	r.newBody(h, links)
}

// content writes what follows the header of a changed part.
func (r *renderer) content(p *part) {
	switch {
	case r.edits[p] != nil:
		r.quotedPrintable(r.edits[p].write)
	case p.Kind == kindMessage:
		r.attachedMessage(p)
	case p.Kind == kindMedia:
		r.unchangedContent(p, r.open)
	default:
		r.bodyAndChildren(p)
	}
}

// bodyAndChildren writes the content of a multipart, or of a part that has only a body.
func (r *renderer) bodyAndChildren(p *part) {
	r.copy(p.Body)
	for _, child := range p.Parts {
		if !r.drops(child) {
			r.copy(child.Lead)
			r.child(child)
		}
	}
	if p == r.posterHost && p.Kind == kindMultipart {
		r.posters(p.Boundary)
	}
	r.copy(p.Trail)
	if p.Boundary != "" && len(p.Trail) == 0 {
		// The sender did not close the multipart.
		r.closeDelimiter(p.Boundary)
	}
}

// child writes a part of a multipart, after its delimiter.
func (r *renderer) child(p *part) {
	switch {
	case !r.changed[p]:
		r.copy(p.Header)
		r.unchangedContent(p, r.open)
	case r.edits[p] != nil && p == r.posterHost:
		r.htmlWithPosters(r.edits[p])
	default:
		r.text(r.headerOf(p).String())
		r.content(p)
	}
}

// attachedMessage writes the message in p. One that came in any transfer encoding is written in base64.
func (r *renderer) attachedMessage(p *part) {
	root := p.Parts[0]
	if !p.isEncodedMessage() {
		r.message(root, r.headerOf(root))
		return
	}
	r.do(func(w io.Writer) error {
		encoder := newBase64Writer(w)
		inner := *r
		inner.output = newOutput(encoder, r.skeleton)
		inner.message(root, inner.headerOf(root))
		if err := inner.flush(); err != nil {
			return err
		}
		return encoder.Close()
	})
}

// startMixed writes h, which has no Content fields, as the header of a multipart/mixed, and then the first delimiter.
func (r *renderer) startMixed(h *Header, boundary string) {
	h.set("MIME-Version", "1.0")
	h.Add("Content-Type", `multipart/mixed; boundary="`+boundary+`"`)
	r.text(h.String())
	r.text("--" + boundary + "\r\n")
}

// newBoundary derives a boundary from seed, so that a message is the same each time that it is written.
func newBoundary(seed string) string {
	return fmt.Sprintf("=_%.12x", sha256.Sum256([]byte(seed)))
}
