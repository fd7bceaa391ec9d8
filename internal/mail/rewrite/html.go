package rewrite

import (
	"errors"
	"io"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// maxToken bounds the memory for one tag, which may hold a whole picture.
const maxToken = 4 << 20

// maxSplices bounds the memory for references to media.
const maxSplices = 1000

// planHTML finds where the block goes: at the end of the body, and outside any
// comment, tag or raw text that was left open. It also turns each element that
// showed extracted media, and would now be an empty frame, into a link.
func planHTML(r io.Reader, size int64, links []Link, byID map[string]Link) ([]splice, error) {
	block, err := htmlBlock(links)
	if err != nil {
		return nil, err
	}
	z := html.NewTokenizer(r)
	z.SetMaxBuf(maxToken)
	refs := references{byID: byID}
	var pos int64
	end, unclosed := int64(-1), int64(-1)
	for {
		tokenType := z.Next()
		raw := z.Raw()
		from, to := pos, pos+int64(len(raw))
		closedComment := strings.HasSuffix(string(raw[max(0, len(raw)-3):]), "-->") || !strings.HasPrefix(string(raw[:min(len(raw), 4)]), "<!--")
		pos = to
		if tokenType == html.ErrorToken {
			switch err := z.Err(); {
			case errors.Is(err, html.ErrBufferExceeded):
				end = size
			case !errors.Is(err, io.EOF):
				return nil, err
			case unclosed >= 0 && (end < 0 || unclosed < end):
				end = unclosed
			case end < 0:
				end = from
			}
			return append(refs.splices, splice{end, end, block}), nil
		}
		switch tok := z.Token(); tokenType {
		case html.CommentToken:
			if !closedComment {
				unclosed = from
			}
		case html.StartTagToken, html.SelfClosingTagToken:
			end = -1
			if slices.Contains(rawTextElements, tok.Data) {
				unclosed = from
			}
			refs.start(tok, from, to)
		case html.EndTagToken:
			unclosed = -1
			if (tok.Data == "body" || tok.Data == "html") && end < 0 {
				end = from
			}
			refs.end(tok, to)
		case html.TextToken:
			if strings.TrimSpace(tok.Data) != "" {
				end = -1 // a footer after </html> is shown too
			}
		}
	}
}

var rawTextElements = []string{"iframe", "noembed", "noframes", "noscript", "plaintext", "script", "style", "textarea", "title", "xmp"}

// references collects the splices for "cid:" URLs (RFC 2392) of extracted media.
type references struct {
	byID    map[string]Link
	splices []splice

	player     string // the video, audio or object element that is open
	playerFrom int64
	firstInner int // index of the first splice made inside it
}

func (r *references) start(tok html.Token, from, to int64) {
	if tok.Data == "video" || tok.Data == "audio" || tok.Data == "object" {
		r.player, r.playerFrom, r.firstInner = tok.Data, from, len(r.splices)
	}
	for _, attr := range tok.Attr {
		scheme, id, _ := strings.Cut(strings.TrimSpace(attr.Val), ":")
		link, ok := r.byID[string(unescape(id, '%'))]
		if !ok || !strings.EqualFold(scheme, "cid") || len(r.splices) >= maxSplices {
			continue
		}
		anchor := `<a href="` + html.EscapeString(link.URL) + `">`
		switch attr.Key {
		case "src", "data":
			anchor = " " + anchor + numericEntities(html.EscapeString(link.Name)) + "</a> "
		case "href":
		default:
			continue
		}
		r.splices = append(r.splices, splice{from, to, anchor})
		return
	}
}

// end widens a splice to the whole player, whose content clients did not show.
func (r *references) end(tok html.Token, to int64) {
	if tok.Data != r.player {
		return
	}
	if r.player = ""; len(r.splices) > r.firstInner && strings.HasSuffix(r.splices[r.firstInner].text, "</a> ") {
		r.splices = append(r.splices[:r.firstInner], splice{r.playerFrom, to, r.splices[r.firstInner].text})
	}
}
