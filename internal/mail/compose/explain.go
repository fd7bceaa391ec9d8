package compose

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"

	"cmmail/internal/mail/rewrite"
)

// Base64 makes a line of 78 bytes of every 57.
const (
	encodedLine = 78
	decodedLine = 57
)

// TooLarge is what a report says of a message that was refused for its size. Sizes are in bytes.
type TooLarge struct {
	Size  int64
	Limit int64 // 0 if it is not known
	// LinksMedia says that this site sends the sender's media to this recipient as links, and
	// OtherFiles, unless it is 0, from which size it does so with any file.
	LinksMedia bool
	OtherFiles int64
	// OverQuota says that the media would have gone as links if the sender's quota had had room.
	OverQuota bool
}

// A sizeNote is the paragraph of a report for the addresses that were refused with the same sizes.
type sizeNote struct {
	TooLarge
	To []string
	// HasForwarded says that others behind one of the addresses may have got the message.
	HasForwarded bool
	IsSigned     bool
}

// Room returns about how large the files of a message may be, all together.
func (n sizeNote) Room() int64 {
	// The rest is for the text, and for the fields that servers add.
	const percentForFiles = 95
	return n.Limit * decodedLine / encodedLine * percentForFiles / 100
}

// FillsArchive reports whether one archive of the message's files would be large enough to become a link.
func (n sizeNote) FillsArchive() bool {
	return n.OtherFiles > 0 && n.Size >= n.OtherFiles*encodedLine/decodedLine
}

// A shownOutcome is what the readable part of a report says of one written address.
type shownOutcome struct {
	Outcome
	Address string
	// IsForwarded forbids showing the reason, since a server's name and its reply tell who is behind
	// the address.
	IsForwarded bool
}

// explain returns each written address once: among the notes if the message was too large for it,
// and otherwise with its first outcome.
func explain(outcomes []Outcome, isSigned bool) (shown []shownOutcome, notes []sizeNote) {
	for _, members := range groupByAddress(outcomes, func(o Outcome) string { return WrittenAs(o.Recipient) }) {
		written := WrittenAs(members[0].Recipient)
		forwarded := slices.ContainsFunc(members, func(o Outcome) bool { return isForwarded(o.Recipient) })
		refused := slices.IndexFunc(members, func(o Outcome) bool { return o.TooLarge != TooLarge{} })
		if refused < 0 {
			first := withoutInnerHop(members[0])
			shown = append(shown, shownOutcome{Outcome: first, Address: written, IsForwarded: forwarded})
			continue
		}

		tooLarge := members[refused].TooLarge
		n := slices.IndexFunc(notes, func(note sizeNote) bool { return note.TooLarge == tooLarge })
		if n < 0 {
			n = len(notes)
			notes = append(notes, sizeNote{TooLarge: tooLarge, IsSigned: isSigned})
		}
		notes[n].To = append(notes[n].To, written)
		notes[n].HasForwarded = notes[n].HasForwarded || forwarded
	}
	return shown, notes
}

// withoutInnerHop takes a server on this machine out of the reason. Its port or socket means nothing to a sender.
func withoutInnerHop(o Outcome) Outcome {
	host := withoutPort(o.Server)
	isInner := host == "localhost" || strings.HasPrefix(host, "/") || net.ParseIP(host).IsLoopback()
	if rest, found := strings.CutPrefix(o.Reason, o.Server); found && isInner {
		o.Reason = "Our mail server" + rest
	}
	return o
}

var signedOrEncrypted = regexp.MustCompile(`(?i)^(multipart/(signed|encrypted)|application/(x-)?pkcs7-mime)\b`)

func isSignedOrEncrypted(header *rewrite.Header) bool {
	return signedOrEncrypted.MatchString(header.Get("Content-Type"))
}

// shortHeader returns a header, or the few fields that identify its message if it is large. The
// report on mail that was too large may well meet the same limit.
func shortHeader(header *rewrite.Header) string {
	const (
		maxHeader = 4000
		maxValue  = 500
	)
	whole := header.String()
	if len(whole) <= maxHeader {
		return whole
	}
	short := ""
	for _, name := range []string{"From", "To", "Subject", "Date", "Message-ID"} {
		if value := header.Get(name); value != "" && len(value) <= maxValue {
			short += fmt.Sprintf("%s: %s\r\n", name, value)
		}
	}
	return short + "\r\n"
}
