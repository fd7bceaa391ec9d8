// Package esmtp speaks SMTP, with the CMAWARE extension on both sides. To receive mail, give a
// [Server] a [Handler]. To send mail, [Dial] a server and call [Client.Send].
//
// The package does not look inside messages. On both sides a time-out counts silence, not total
// time, so a large message on a slow line gets through. Less than 100 bytes a second counts as
// silence.
package esmtp

import (
	"net/netip"
	"strings"
	"unicode"
)

// cmAware is the word by which a server asks for media itself, rather than links to it.
const cmAware = "CMAWARE"

// An Envelope says who a message is from and to, with the parameters of RFC 3461
// and RFC 6531. Addresses are in their wire form, quoted where they must be.
type Envelope struct {
	From       string      `json:"from"` // empty for the null sender
	Recipients []Recipient `json:"recipients"`
	UTF8       bool        `json:"utf8,omitempty"`
	Return     string      `json:"return,omitempty"` // RET
	ID         string      `json:"envid,omitempty"`  // ENVID
	Size       int64       `json:"-"`                // as declared; 0 if unknown
}

// A Recipient is one RCPT command.
type Recipient struct {
	Address  string   `json:"address"`
	Notify   []string `json:"notify,omitempty"`   // NOTIFY
	Original string   `json:"original,omitempty"` // ORCPT, without its type
}

// A Peer is the client of a session.
type Peer struct {
	Remote netip.AddrPort `json:"remote,omitzero"`
	Local  netip.AddrPort `json:"local,omitzero"`
	Hello  string         `json:"hello,omitempty"`
	TLS    bool           `json:"tls,omitempty"`
	User   string         `json:"user,omitempty"` // set after AUTH
}

// oneLine makes untrusted text safe for a reply, a header or a log. It replaces control
// characters with spaces, and keeps at most limit bytes.
func oneLine(s string, limit int) string {
	s = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
	// The copy keeps a short result from holding a long line in memory.
	return strings.Clone(strings.ToValidUTF8(s[:min(len(s), limit)], ""))
}
