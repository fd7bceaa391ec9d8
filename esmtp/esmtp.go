// Package esmtp speaks SMTP, as a [Server] and as a [Client], with the CMAWARE
// extension on both sides.
//
// It knows nothing of what is in a message. On both sides a time-out counts
// silence, not total time, so a large message on a slow line gets through. Less than
// 100 bytes a second is as good as silence.
package esmtp

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"
)

// keyword is how a server says that it wants media itself, not links to it.
const keyword = "CMAWARE"

// An Envelope is who a message is from and to, with the parameters of RFC 3461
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

// An Error is a negative SMTP reply: one to give, or one that was received.
type Error struct {
	Code   int
	Status string // RFC 3463, such as "5.1.1"; a remote server may give none
	Text   string // for the peer
	Cause  error  // for the log only

	// Remote and Command are set on a reply that was received: the server that
	// gave it, and what it answered.
	Remote  string
	Command string
}

// Errorf returns a reply to give.
func Errorf(code int, status, format string, args ...any) *Error {
	return &Error{Code: code, Status: status, Text: fmt.Sprintf(format, args...)}
}

// Reply returns the reply as one line.
func (e *Error) Reply() string {
	return strings.Join(strings.Fields(fmt.Sprintf("%d %s %s", e.Code, e.Status, e.Text)), " ")
}

func (e *Error) Error() string {
	switch {
	case e.Remote != "":
		return fmt.Sprintf("%s answered %s with: %s", e.Remote, e.Command, e.Reply())
	case e.Cause != nil:
		return fmt.Sprintf("%s: %v", e.Reply(), e.Cause)
	}
	return e.Reply()
}

func (e *Error) Unwrap() error { return e.Cause }

// IsPermanent reports whether err is a 5xx reply. Any other failure is worth
// another try.
func IsPermanent(err error) bool {
	reply, ok := errors.AsType[*Error](err)
	return ok && reply.Code >= 500
}

// oneLine makes foreign text safe for a reply, a header or a log.
func oneLine(s string, limit int) string {
	s = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
	return strings.ToValidUTF8(s[:min(len(s), limit)], "")
}
