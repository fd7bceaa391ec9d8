package rewrite

import (
	"errors"
	"io"

	"golang.org/x/text/transform"
)

// An encoding is a Content-Transfer-Encoding.
type encoding string

const (
	encodingIdentity encoding = ""
	encodingBase64   encoding = "base64"
	encodingQuoted   encoding = "quoted-printable"
	encodingUU       encoding = "x-uuencode"
)

// encodings maps the names that mail uses, standard or not, to the encodings.
var encodings = map[string]encoding{
	"":                 encodingIdentity,
	"7bit":             encodingIdentity,
	"7-bit":            encodingIdentity,
	"7bits":            encodingIdentity,
	"8bit":             encodingIdentity,
	"8-bit":            encodingIdentity,
	"8bits":            encodingIdentity,
	"binary":           encodingIdentity,
	"base64":           encodingBase64,
	"quoted-printable": encodingQuoted,
	"uue":              encodingUU,
	"uuencode":         encodingUU,
	"x-uue":            encodingUU,
	"x-uuencode":       encodingUU,
}

// errDamaged means that decoders could disagree on the content, so that only the raw bytes can be trusted.
var errDamaged = errors.New("damaged transfer encoding")

// A strictness says how much a decoder forgives. Media is decoded strictly. Text is decoded leniently, as mail
// clients do it, so that a stray "=" stands for itself.
type strictness bool

const (
	strict  strictness = true
	lenient strictness = false
)

// decode returns the decoded content of r. Unlike the standard library's decoders, it accepts what real mail holds
// (spaces, missing padding, long lines), and never drops a byte without returning errDamaged.
func (e encoding) decode(r io.Reader, s strictness) io.Reader {
	switch e {
	case encodingBase64:
		// The content follows a line end, so an empty first line counts as a gap.
		return transform.NewReader(r, &base64Decoder{strictness: s, lineEnds: 1})
	case encodingQuoted:
		return transform.NewReader(r, &quotedDecoder{strictness: s})
	case encodingUU:
		return transform.NewReader(r, &uuDecoder{})
	default:
		return r
	}
}
