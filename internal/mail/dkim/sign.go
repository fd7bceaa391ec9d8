package dkim

import (
	"io"
	"slices"
	"strings"

	"github.com/emersion/go-msgauth/dkim"
)

// signedFields follows RFC 6376 §5.4.1. A name is given twice so that nobody can add a second such field without
// breaking the signature.
var signedFields = []string{
	"From", "From", "Subject", "Subject", "Reply-To", "Sender", "To", "Cc", "Date", "Message-ID",
	"In-Reply-To", "References", "MIME-Version", "Content-Type", "Content-Transfer-Encoding",
	"List-Id", "List-Unsubscribe", "List-Unsubscribe-Post",
}

// maxSignedLinks bounds the Link-Expiration fields that are signed. go-msgauth does not fold the list of names, which
// must stay within a line of 998 bytes.
const maxSignedLinks = 40

// A Signer has every key that we sign with.
type Signer struct {
	Keys []Key
}

// Has reports whether a domain has a key.
func (s *Signer) Has(domain string) bool {
	return slices.ContainsFunc(s.Keys, func(k Key) bool { return k.Domain == domain })
}

// Sign returns a DKIM-Signature field for each of a domain's keys, to go above the message that write produces. links
// is how many Link-Expiration fields the message may have. The message is streamed, so its size does not matter.
//
// If the domain has no key, Sign returns "" and does not call write.
func (s *Signer) Sign(domain string, links int, write func(io.Writer) error) (fields string, err error) {
	pending, err := s.begin(domain, links)
	if err != nil || len(pending) == 0 {
		return "", err
	}
	if err := write(pending.writer()); err != nil {
		_ = pending.close() // The write's error is the cause.
		return "", err
	}
	if err := pending.close(); err != nil {
		return "", err
	}
	return pending.fields(), nil
}

// signatures are being computed over one message. Each has a goroutine, which only close ends.
type signatures []*dkim.Signer

// begin starts a signature for each of a domain's keys.
func (s *Signer) begin(domain string, links int) (signatures, error) {
	linkFields := slices.Repeat([]string{"Link-Expiration"}, min(links, maxSignedLinks))
	names := slices.Concat(signedFields, linkFields)

	var pending signatures
	for _, key := range s.Keys {
		if key.Domain != domain {
			continue
		}
		signature, err := dkim.NewSigner(&dkim.SignOptions{
			Domain:                 key.Domain,
			Selector:               key.Selector,
			Signer:                 key.private,
			HeaderKeys:             names,
			HeaderCanonicalization: dkim.CanonicalizationRelaxed,
			BodyCanonicalization:   dkim.CanonicalizationRelaxed,
		})
		if err != nil {
			_ = pending.close() // Nothing was written to them.
			return nil, err
		}
		pending = append(pending, signature)
	}
	return pending, nil
}

func (s signatures) writer() io.Writer {
	writers := make([]io.Writer, len(s))
	for i, signature := range s {
		writers[i] = signature
	}
	return io.MultiWriter(writers...)
}

// close ends the message for every signature, and returns the first error.
func (s signatures) close() error {
	var first error
	for _, signature := range s {
		if err := signature.Close(); err != nil && first == nil {
			first = err
		}
	}
	return first
}

// fields returns the header fields of signatures that were closed without an error.
func (s signatures) fields() string {
	var b strings.Builder
	for _, signature := range s {
		b.WriteString(signature.Signature())
	}
	return b.String()
}
