package rewrite

import "slices"

// bodyKinds has the media types that a body can have.
var bodyKinds = map[string]kind{"text/plain": kindPlain, "text/html": kindHTML}

// arrange turns the tree of a split message into the layout that is stored, and returns the media in order.
func arrange(layout *Layout, keepTexts bool) []*Media {
	root := layout.Root
	var media []*Media
	for i, p := range root.mediaParts() {
		p.Media.Index = i
		media = append(media, p.extracted)
	}
	layout.Pieces, _ = findPieces(root)

	if keepTexts {
		root.markTexts()
	}
	mayGetLinks := len(media) > 0 || layout.Pieces != nil || (keepTexts && !root.isArmored())
	if mayGetLinks {
		for _, body := range findBodies(root) {
			body.Kind = bodyKinds[body.mediaType]
		}
	}
	root.prune()
	return media
}

func (p *part) hasBodyType() bool {
	return bodyKinds[p.mediaType] != kindOther
}

// markTexts gives kindText to the texts that may be changed. Those of a message with inline OpenPGP may not.
func (p *part) markTexts() {
	if p.isArmored() {
		return
	}
	if p.Kind == kindOther && p.readable && !p.armored && p.hasBodyType() {
		p.Kind = kindText
	}
	for _, child := range p.Parts {
		child.markTexts()
	}
}

// findBodies returns the parts that a mail client shows as a message's own text.
//
// Where an inline attachment cuts a text in two, only the first half counts, because some clients show every later
// one as an attachment.
func findBodies(p *part) []*part {
	if p.Kind != kindMultipart {
		if p.inline && p.hasBodyType() {
			return []*part{p}
		}
		return nil
	}
	if p.mediaType == "multipart/related" && len(p.Parts) > 0 {
		if bodies := findBodies(p.relatedRoot()); len(bodies) > 0 {
			return bodies
		}
	}

	var bodies []*part
	seenTypes := map[string]bool{}
	for _, child := range p.Parts {
		found := findBodies(child)
		if p.mediaType != "multipart/alternative" {
			found = slices.DeleteFunc(found, func(body *part) bool { return seenTypes[body.mediaType] })
		}
		for _, body := range found {
			seenTypes[body.mediaType] = true
		}
		bodies = append(bodies, found...)
	}
	return bodies
}

// relatedRoot returns the part that a multipart/related's start parameter names, or else its first (RFC 2387 §3.2).
func (p *part) relatedRoot() *part {
	for _, child := range p.Parts {
		if p.start != "" && child.ID == p.start {
			return child
		}
	}
	return p.Parts[0]
}

// prune flattens all that a base message leaves alone, and marks what it drops.
func (p *part) prune() {
	for _, child := range p.Parts {
		child.prune()
	}
	p.Gone = p.Kind == kindMedia || p.isEmptied()
	p.Parts = mergeUntouched(p.Parts)

	hasEditedChild := slices.ContainsFunc(p.Parts, func(child *part) bool { return child.Kind != kindOther })
	if hasEditedChild || p.Kind == kindMedia || p.isText() {
		return
	}
	for _, child := range p.wireParts() {
		p.absorb(child)
	}
	p.Body.add(p.Trail...)
	*p = part{Lead: p.Lead, Header: p.Header, Body: p.Body}
}

// isEmptied reports whether p is a multipart that has nothing to show once its media is gone.
func (p *part) isEmptied() bool {
	gone := 0
	for _, child := range p.Parts {
		if child.Gone {
			gone++
		}
	}
	if p.Kind != kindMultipart || gone == 0 {
		return false
	}
	// The other half of an AppleDouble only describes the file, and is of no use without it.
	return gone == len(p.Parts) || p.mediaType == "multipart/appledouble"
}

// mergeUntouched joins each run of flattened parts into one, which keeps the layout small.
func mergeUntouched(parts []*part) []*part {
	var merged []*part
	for _, p := range parts {
		last := len(merged) - 1
		if last >= 0 && merged[last].Kind == kindOther && p.Kind == kindOther {
			merged[last].absorb(p)
		} else {
			merged = append(merged, p)
		}
	}
	return merged
}

// absorb adds all the bytes of a flattened part to p's body.
func (p *part) absorb(flat *part) {
	p.Body.add(flat.Lead...)
	p.Body.add(flat.Header...)
	p.Body.add(flat.Body...)
}
