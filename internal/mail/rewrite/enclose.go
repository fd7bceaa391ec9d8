package rewrite

import (
	"bufio"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
)

// Enclose writes the message that render produces, with its content inside another entity such as an encrypted one.
// wrap gets that content, and writes what takes its place. The Link-Expiration fields go inside, since they hold
// links.
func Enclose(w io.Writer, render func(io.Writer) error, wrap func(w io.Writer, entity io.Reader) error) error {
	reader, writer := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		writer.CloseWithError(render(writer))
	}()
	defer func() {
		_ = reader.Close() // This stops render if wrap did not read everything.
		<-done
	}()

	message, err := Read(reader, math.MaxInt32)
	if err != nil {
		return err
	}
	outer := message.Header
	inner := cutInnerHeader(outer)
	entity := io.MultiReader(strings.NewReader(inner.String()), message.body)

	// The outer header is left open, because wrap adds its Content fields.
	out := bufio.NewWriter(w)
	_, headerErr := out.WriteString(strings.TrimSuffix(outer.String(), outer.end))
	wrapErr := wrap(out, entity)
	return errors.Join(headerErr, wrapErr, out.Flush())
}

// Exposed returns the fields that [Enclose] leaves readable.
func (h *Header) Exposed() *Header {
	outer := &Header{fields: slices.Clone(h.fields), end: h.end}
	cutInnerHeader(outer)
	return outer
}

// FindExposedTokens is [FindTokens] for the fields that [Enclose] leaves readable.
func (h *Header) FindExposedTokens(found func(token string)) {
	search := newSearch(found)
	search.add([]byte(h.Exposed().String()))
	search.finish()
}

// cutInnerHeader moves the fields that belong to the enclosed entity out of outer, and returns them.
func cutInnerHeader(outer *Header) *Header {
	inner := outer.cutContent()
	if inner.Get("Content-Type") == "" {
		// Some clients show nothing without a type.
		inner.Add("Content-Type", "text/plain")
	}
	for _, value := range outer.Values(expirationField) {
		inner.Add(expirationField, value)
	}
	outer.Remove(expirationField, "Bcc", "Resent-Bcc", "Lines")
	outer.set("MIME-Version", "1.0")
	return inner
}
