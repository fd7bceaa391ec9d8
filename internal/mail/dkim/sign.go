package dkim

import (
	"cmp"
	"io"
	"slices"

	"github.com/emersion/go-msgauth/dkim"
)

// A Signer has every key that we sign with.
type Signer struct {
	Keys []Key
}

// Has reports whether a domain has a key.
func (s *Signer) Has(domain string) bool {
	return slices.ContainsFunc(s.Keys, func(k Key) bool { return k.Domain == domain })
}

// signedFields follows RFC 6376 §5.4.1. A name given twice cannot be added to
// later without breaking the signature.
var signedFields = []string{
	"From", "From", "Subject", "Subject", "Reply-To", "Sender", "To", "Cc", "Date", "Message-ID",
	"In-Reply-To", "References", "MIME-Version", "Content-Type", "Content-Transfer-Encoding",
	"List-Id", "List-Unsubscribe", "List-Unsubscribe-Post",
}

// Sign returns a DKIM-Signature field for each of a domain's keys, to go above the
// message that write produces. It streams, so a message's size does not matter.
// links is how many Link-Expiration fields it may have.
func (s *Signer) Sign(domain string, links int, write func(io.Writer) error) (fields string, err error) {
	// go-msgauth does not fold the list, which must stay within a line of 998 bytes.
	names := slices.Concat(signedFields, slices.Repeat([]string{"Link-Expiration"}, min(links, 40)))
	var signers []*dkim.Signer
	var inputs []io.Writer
	for _, k := range s.Keys {
		if k.Domain != domain || err != nil {
			continue
		}
		var signer *dkim.Signer
		signer, err = dkim.NewSigner(&dkim.SignOptions{
			Domain: k.Domain, Selector: k.Selector, Signer: k.private, HeaderKeys: names,
			HeaderCanonicalization: dkim.CanonicalizationRelaxed, BodyCanonicalization: dkim.CanonicalizationRelaxed,
		})
		if err == nil {
			signers, inputs = append(signers, signer), append(inputs, signer)
		}
	}
	if err == nil && len(signers) > 0 {
		err = write(io.MultiWriter(inputs...))
	}
	for _, signer := range signers {
		if err = cmp.Or(err, signer.Close()); err == nil {
			fields += signer.Signature()
		}
	}
	if err != nil {
		return "", err
	}
	return fields, nil
}
