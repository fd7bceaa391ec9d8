package rewrite

import "slices"

// arrange turns the tree of a split message into its layout, and returns the
// media in order.
func arrange(layout *Layout, texts bool) (media []*Media) {
	root := layout.Root
	root.walk(func(p *part) {
		if p.Kind == kindMedia {
			p.Media.Index = len(media)
			media = append(media, p.found)
		}
	})
	layout.Pieces, _ = findPieces(root)
	if texts {
		root.markTexts()
	}
	if len(media) > 0 || layout.Pieces != nil || (texts && !root.isArmored()) {
		for _, body := range bodies(root) {
			body.Kind = bodyKinds[body.mediaType]
		}
	}
	root.prune()
	return media
}

// markTexts keeps apart the texts that may be changed: not those of a message with inline OpenPGP.
func (p *part) markTexts() {
	if p.isArmored() {
		return
	}
	if p.Kind == kindOther && p.readable && !p.armored && bodyKinds[p.mediaType] != kindOther {
		p.Kind = kindText
	}
	for _, child := range p.Parts {
		child.markTexts()
	}
}

var bodyKinds = map[string]kind{"text/plain": kindPlain, "text/html": kindHTML}

// bodies returns the parts that a mail client shows as a message's own text.
//
// Where text is cut in two by an inline attachment, that is the first piece:
// some clients show every later one as an attachment.
func bodies(p *part) []*part {
	if p.Kind != kindMultipart {
		if p.inline && bodyKinds[p.mediaType] != kindOther {
			return []*part{p}
		}
		return nil
	}
	children := p.Parts
	if p.mediaType == "multipart/related" && len(children) > 0 {
		root := slices.IndexFunc(children, func(c *part) bool { return p.start != "" && c.ID == p.start })
		if found := bodies(children[max(root, 0)]); len(found) > 0 {
			return found
		}
	}
	var found []*part
	earlier := map[string]bool{}
	for _, child := range children {
		own := bodies(child)
		if p.mediaType != "multipart/alternative" {
			own = slices.DeleteFunc(own, func(body *part) bool { return earlier[body.mediaType] })
		}
		for _, body := range own {
			earlier[body.mediaType] = true
		}
		found = append(found, own...)
	}
	return found
}

// prune flattens all that a base message leaves alone, and marks what it drops.
func (p *part) prune() {
	var kept []*part
	edited, gone := false, 0
	for _, child := range p.Parts {
		child.prune()
		edited = edited || child.Kind != kindOther
		if child.Gone {
			gone++
		}
		if last := len(kept) - 1; last >= 0 && kept[last].Kind == kindOther && child.Kind == kindOther {
			kept[last].Body.add(slices.Concat(child.Lead, child.Header, child.Body)...)
		} else {
			kept = append(kept, child)
		}
	}
	// An AppleDouble's other half only describes the file, and would be a stub.
	emptied := gone > 0 && (gone == len(p.Parts) || p.mediaType == "multipart/appledouble")
	p.Parts, p.Gone = kept, p.Kind == kindMedia || (p.Kind == kindMultipart && emptied)
	if edited || p.Kind == kindMedia || p.isText() {
		return
	}
	for _, child := range p.inOrder() {
		p.Body.add(slices.Concat(child.Lead, child.Header, child.Body)...)
	}
	p.Body.add(p.Trail...)
	*p = part{Lead: p.Lead, Header: p.Header, Body: p.Body}
}
