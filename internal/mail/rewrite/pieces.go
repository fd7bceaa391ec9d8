package rewrite

import (
	"bytes"
	"io"
	"regexp"
	"slices"
	"strings"
)

// presentedField marks a base message whose SMIL has its link already. The pieces are still attached, so without the
// mark the next system would make another presentation of them.
const presentedField = "CM-Presented"

// smilStart matches a smil element after any byte order mark, XML declaration, comment or document type.
var smilStart = regexp.MustCompile(`(?s)^\W{0,3}(<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>|\s)*<smil[\s>]`)

// A Piece is a part of a message with SMIL: the SMIL itself, or a part to which it may refer.
type Piece struct {
	Header   spans    `json:"header"`
	Body     spans    `json:"body,omitempty"`
	Encoding encoding `json:"encoding,omitempty"`
	// Media is the index of the piece among the media, if it was extracted. Its content is then not in the skeleton.
	Media *int `json:"media,omitempty"`
}

// Open returns the decoded content of a piece that was not extracted.
func (p Piece) Open(skeleton io.ReaderAt) io.Reader {
	return p.Encoding.decode(p.Body.reader(skeleton), lenient)
}

// isSMIL judges a part by its type. It judges an attachment of another type by head, the start of its content.
func (p *part) isSMIL(head []byte) bool {
	if strings.HasPrefix(p.mediaType, "application/smil") {
		return true
	}
	return !p.inline && bytes.Contains(head, []byte("<smil")) && smilStart.Match(head)
}

// findPieces returns the first SMIL part in p, and then all other parts of its message, the nearest first. complete
// says that this message is an attached one, so that the parts around p do not belong to it.
func findPieces(p *part) (pieces []Piece, complete bool) {
	if p.smil {
		return []Piece{p.piece()}, false
	}
	for _, child := range p.Parts {
		pieces, complete = findPieces(child)
		if pieces == nil {
			continue
		}
		if p.isArmored() {
			return nil, false
		}
		if complete {
			return pieces, true
		}
		for _, sibling := range p.Parts {
			if sibling != child {
				pieces = appendLeaves(pieces, sibling)
			}
		}
		return pieces, p.Kind == kindMessage
	}
	return nil, false
}

// appendLeaves appends a piece for each leaf in p. It does not look into attached messages.
func appendLeaves(pieces []Piece, p *part) []Piece {
	if p.leaf {
		return append(pieces, p.piece())
	}
	if p.Kind != kindMultipart {
		return pieces
	}
	for _, child := range p.Parts {
		pieces = appendLeaves(pieces, child)
	}
	return pieces
}

// piece copies the spans of p, because prune changes them afterwards.
func (p *part) piece() Piece {
	if p.Kind == kindMedia {
		return Piece{Header: slices.Clone(p.Header), Media: new(p.Media.Index)}
	}
	return Piece{Header: slices.Clone(p.Header), Body: slices.Clone(p.Body), Encoding: p.Encoding}
}
