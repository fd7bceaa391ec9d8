package forward

import (
	"regexp"
	"slices"
	"strings"
)

// These are the subject prefixes of mail clients in many languages, in lower case.
var (
	forwardPrefixes = []string{
		"fwd", "fw", "wg", "tr", "rv", "enc", "i", "vl", "vb", "vs", "doorst", "pd", "fs",
		"továbbítás", "ilt", "i̇lt", "trs",
		"πρθ", "пересл", "转发", "轉寄", "轉發", "転送", "전달", "הועבר", "توجيه",
	}
	replyPrefixes = []string{
		"re", "aw", "sv", "antw", "res", "odp", "ynt", "r", "rif", "ref", "vá", "bls",
		"απ", "σχετ", "отв", "回复", "回覆", "答复", "返信", "답장", "회신", "השב", "رد",
	}
)

// subjectPrefix matches the first prefix of a subject, and its group is the word. Lists and gateways put tags in
// brackets before the word, and some clients put a count after it. The Arabic for a forward has two words, of which
// the first is skipped.
var subjectPrefix = regexp.MustCompile(
	`^\s*(?:\[[^\]:]*\]\s*)*\[?(?:إعادة )?([\p{L}\p{M}]+)\.?\s*(?:[\[(]\d+[\])])?\s*[:：]`)

// An Intent holds the signs by which a mail is recognised as a forward.
type Intent struct {
	Subject string
	// InReplyTo says that the mail has that header field. Forwards often have it too.
	InReplyTo bool
	// HasMessage says that another message is attached.
	HasMessage bool
}

// IsForward decides by the subject's first prefix. Without a known prefix, an attached message makes a forward.
func (i Intent) IsForward() bool {
	prefix := firstPrefix(i.Subject)
	switch {
	case prefix == "vs":
		// This is a forward in Danish and Norwegian, but a reply in Finnish.
		return !i.InReplyTo
	case slices.Contains(replyPrefixes, prefix):
		return false
	case slices.Contains(forwardPrefixes, prefix):
		return true
	default:
		return i.HasMessage
	}
}

// firstPrefix returns the word of a subject's first prefix in lower case, or "".
func firstPrefix(subject string) string {
	groups := subjectPrefix.FindStringSubmatch(subject)
	if groups == nil {
		return ""
	}
	return strings.ToLower(groups[1])
}
