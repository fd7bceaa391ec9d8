package rewrite

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

const (
	// maxHTMLToken bounds the memory for one tag, which may hold a whole picture.
	maxHTMLToken = 4 << 20
	// maxReferences bounds the memory for references to media.
	maxReferences = 1000
)

// rawTextElements are those whose content is not parsed as markup.
var rawTextElements = []string{
	"iframe", "noembed", "noframes", "noscript", "plaintext", "script", "style", "textarea", "title", "xmp",
}

// planHTML returns the splices for an HTML body of size bytes. One adds the block of links. The others turn each
// element that showed extracted media, and would be an empty frame without it, into a link.
func planHTML(r io.Reader, size int64, links []Link, byID map[string]Link) ([]splice, error) {
	block, err := htmlBlock(links)
	if err != nil {
		return nil, err
	}
	tokenizer := html.NewTokenizer(r)
	tokenizer.SetMaxBuf(maxHTMLToken)
	place := blockPlace{bodyEnd: nowhere, unclosed: nowhere}
	refs := references{byID: byID}

	var from int64
	for tokenizer.Next() != html.ErrorToken {
		// Token overwrites the raw bytes, so they are looked at first.
		raw := tokenizer.Raw()
		to := from + int64(len(raw))
		unterminated := bytes.HasPrefix(raw, []byte("<!--")) && !bytes.HasSuffix(raw, []byte("-->"))

		tok := tokenizer.Token()
		place.see(tok, from, unterminated)
		switch tok.Type {
		case html.StartTagToken, html.SelfClosingTagToken:
			refs.startTag(tok, from, to)
		case html.EndTagToken:
			refs.endTag(tok, to)
		}
		from = to
	}

	switch err := tokenizer.Err(); {
	case errors.Is(err, io.EOF):
		return append(refs.splices, insertion(place.offset(from), block)), nil
	case errors.Is(err, html.ErrBufferExceeded):
		return append(refs.splices, insertion(size, block)), nil
	default:
		return nil, err
	}
}

// A blockPlace finds where the block goes: at the end of the body, and outside any comment, tag or raw text that was
// left open.
type blockPlace struct {
	bodyEnd  int64 // the offset of the first </body> or </html> that no content follows
	unclosed int64 // the offset of a comment or a raw text element that is still open
}

// nowhere stands for an offset that is not known.
const nowhere = -1

// see takes account of the token at an offset. unterminated says that a comment lacks its "-->".
func (b *blockPlace) see(tok html.Token, offset int64, unterminated bool) {
	switch tok.Type {
	case html.CommentToken:
		if unterminated {
			b.unclosed = offset
		}
	case html.StartTagToken, html.SelfClosingTagToken:
		b.bodyEnd = nowhere
		if slices.Contains(rawTextElements, tok.Data) {
			b.unclosed = offset
		}
	case html.EndTagToken:
		b.unclosed = nowhere
		if (tok.Data == "body" || tok.Data == "html") && b.bodyEnd == nowhere {
			b.bodyEnd = offset
		}
	case html.TextToken:
		// Clients show a footer after </html> too.
		if strings.TrimSpace(tok.Data) != "" {
			b.bodyEnd = nowhere
		}
	}
}

// offset returns the place for the block, given where the last whole token ends.
func (b *blockPlace) offset(tokensEnd int64) int64 {
	offset := tokensEnd
	if b.bodyEnd != nowhere {
		offset = b.bodyEnd
	}
	if b.unclosed != nowhere {
		offset = min(offset, b.unclosed)
	}
	return offset
}

// anchorEnd ends the text of a splice that is a whole link, and not only its start tag.
const anchorEnd = "</a> "

// references collects the splices for the "cid:" URLs (RFC 2392) of extracted media.
type references struct {
	byID    map[string]Link
	splices []splice

	player       string // the name of the video, audio or object element that is open
	playerFrom   int64  // its offset
	playerSplice int    // the index of the first splice in it
}

// startTag replaces a tag that refers to extracted media.
func (r *references) startTag(tok html.Token, from, to int64) {
	if tok.Data == "video" || tok.Data == "audio" || tok.Data == "object" {
		r.player = tok.Data
		r.playerFrom = from
		r.playerSplice = len(r.splices)
	}
	if len(r.splices) >= maxReferences {
		return
	}
	for _, attr := range tok.Attr {
		if anchor, ok := r.anchorFor(attr); ok {
			r.splices = append(r.splices, splice{from: from, to: to, text: anchor})
			return
		}
	}
}

// anchorFor returns what replaces a tag, if attr refers to extracted media.
func (r *references) anchorFor(attr html.Attribute) (string, bool) {
	scheme, id, _ := strings.Cut(strings.TrimSpace(attr.Val), ":")
	if !strings.EqualFold(scheme, "cid") {
		return "", false
	}
	link, ok := r.byID[string(unescape(id, '%'))]
	if !ok {
		return "", false
	}

	startTag := `<a href="` + html.EscapeString(link.URL) + `">`
	switch attr.Key {
	case "href":
		return startTag, true
	case "src", "data":
		return " " + startTag + escapeHTML(link.Name) + anchorEnd, true
	default:
		return "", false
	}
}

// endTag widens the splice in a player to the whole element. Clients did not show its content, which is a fallback.
func (r *references) endTag(tok html.Token, to int64) {
	if tok.Data != r.player {
		return
	}
	r.player = ""
	if len(r.splices) <= r.playerSplice {
		return
	}
	anchor := r.splices[r.playerSplice].text
	if strings.HasSuffix(anchor, anchorEnd) {
		r.splices = append(r.splices[:r.playerSplice], splice{from: r.playerFrom, to: to, text: anchor})
	}
}

// escapeHTML makes a text safe in HTML of any charset that includes ASCII.
func escapeHTML(text string) string {
	return numericEntities(html.EscapeString(text))
}

// withoutMarkup returns the words that a page shows, on one line.
func withoutMarkup(page string) string {
	var words []string
	inRawText := false
	tokenizer := html.NewTokenizer(strings.NewReader(page))
	for tokenizer.Next() != html.ErrorToken {
		tok := tokenizer.Token()
		if tok.Type == html.TextToken && !inRawText {
			words = append(words, strings.Fields(tok.Data)...)
		}
		inRawText = tok.Type == html.StartTagToken && slices.Contains(rawTextElements, tok.Data)
	}
	return strings.Join(words, " ")
}
