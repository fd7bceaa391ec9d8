package dkim

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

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

// Sign returns a DKIM-Signature field for each of a domain's keys, to go above the message that write produces. links
// is how many Link-Expiration fields the message may have. The message is streamed, so its size does not matter.
//
// If the domain has no key, Sign returns "" and does not call write.
func (s *Signer) Sign(domain string, links int, write func(io.Writer) error) (fields string, err error) {
	if !s.Has(domain) {
		return "", nil
	}
	message := &signingWriter{begin: func(header string) (signatures, error) { return s.begin(domain, header, links) }}
	if err := write(message); err != nil {
		_ = message.pending.close() // The write's error is the cause.
		return "", err
	}
	if err := message.close(); err != nil {
		return "", err
	}
	return message.pending.fields(), nil
}

// A signingWriter holds a message back until its header is whole, because the header decides what is signed.
type signingWriter struct {
	begin   func(header string) (signatures, error)
	header  []byte
	pending signatures
	out     io.Writer // nil until the header is whole
}

func (w *signingWriter) Write(p []byte) (int, error) {
	taken := 0
	for line := range bytes.Lines(p) {
		if w.out != nil {
			break
		}
		w.header = append(w.header, line...)
		taken += len(line)
		if !bytes.HasSuffix(w.header, []byte("\n\r\n")) && !bytes.HasSuffix(w.header, []byte("\n\n")) {
			continue
		}
		if err := w.endHeader(); err != nil {
			return 0, err
		}
	}
	if taken == len(p) {
		return taken, nil
	}
	written, err := w.out.Write(p[taken:])
	return taken + written, err
}

func (w *signingWriter) endHeader() error {
	pending, err := w.begin(string(w.header))
	if err != nil {
		return err
	}
	w.pending = pending
	w.out = pending.writer()
	_, err = w.out.Write(w.header)
	return err
}

func (w *signingWriter) close() error {
	if w.out != nil {
		return w.pending.close()
	}
	// The message has no body, and not even the empty line before one.
	w.header = append(bytes.TrimRight(w.header, "\r\n"), "\r\n\r\n"...)
	err := w.endHeader()
	return errors.Join(err, w.pending.close())
}

// signatures are being computed over one message. Each has a goroutine, which only close ends.
type signatures []*dkim.Signer

// begin starts a signature for each of a domain's keys.
func (s *Signer) begin(domain, header string, links int) (signatures, error) {
	names, err := fieldsToSign(header, links)
	if err != nil {
		return nil, err
	}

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
