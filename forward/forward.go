// Package forward deals with links that are met in mail (thesis §3.9.1): it passes them
// on, gives their media a new sending, or copies it.
//
// [Intent] and [Policy] decide, and are pure. A [Source] does the looking and the copying,
// for links of this system and of others.
package forward

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// A Mode is a value of the CM-Forward header.
type Mode string

// The modes.
const (
	Unreliable Mode = "unreliable" // links go on as they are
	Reliable   Mode = "reliable"   // their media becomes the forwarder's
	Auto       Mode = "auto"       // in a forward, that of links that end too soon does
)

var (
	forwardWords = strings.Fields("fwd fw wg tr rv enc i vl vb vs doorst pd fs továbbítás ilt i̇lt trs πρθ пересл 转发 轉寄 轉發 転送 전달 הועבר توجيه")
	replyWords   = strings.Fields("re aw sv antw res odp ynt r rif ref vá bls απ σχετ отв 回复 回覆 答复 返信 답장 회신 השב رد")
	// Lists and gateways put tags in brackets before the prefix.
	prefix = regexp.MustCompile(`^\s*(?:\[[^\]:]*\]\s*)*\[?(?:إعادة )?([\p{L}\p{M}]+)\.?\s*(?:[\[(]\d+[\])])?\s*[:：]`)
)

// Intent is what a mail shows of being a forward.
type Intent struct {
	Subject    string
	InReplyTo  bool // it has that header, as forwards often do too
	HasMessage bool // another message is attached
}

// IsForward goes by the subject's first prefix, and without one by an attached message.
func (i Intent) IsForward() bool {
	var word string
	if m := prefix.FindStringSubmatch(i.Subject); m != nil {
		word = strings.ToLower(m[1])
	}
	switch {
	case word == "vs": // a forward in Danish and Norwegian, but a reply in Finnish
		return !i.InReplyTo
	case slices.Contains(replyWords, word):
		return false
	}
	return i.HasMessage || slices.Contains(forwardWords, word)
}

// A Policy is what one mail asks of its links.
type Policy struct {
	Mode Mode `json:"mode"`
	// Until is the expiry that the forwarder set, if they did.
	Until time.Time `json:"until,omitzero"`
	// Lifetime is their default.
	Lifetime time.Duration `json:"lifetime"`
}

// Copies reports whether a link's media is to become the forwarder's. A zero expiry is none.
func (p Policy) Copies(expires, now time.Time) bool {
	if p.Mode != Auto {
		return p.Mode == Reliable
	}
	return !expires.IsZero() && (expires.Before(p.Until) || expires.Sub(now) < p.Lifetime/2)
}
