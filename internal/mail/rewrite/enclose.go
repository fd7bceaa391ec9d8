package rewrite

import (
	"bufio"
	"errors"
	"io"
	"math"
	"strings"
)

// Enclose writes a message with its content inside another entity, such as an encrypted one.
// wrap gets that content, and writes what takes its place. The Link-Expiration fields go inside,
// since they hold links.
func Enclose(w io.Writer, render func(io.Writer) error, wrap func(w io.Writer, entity io.Reader) error) error {
	plain, rendered := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		rendered.CloseWithError(render(rendered))
	}()
	defer func() { _, _ = plain.Close(), <-done }()

	message, err := Read(plain, math.MaxInt32)
	if err != nil {
		return err
	}
	outer := message.Header
	inner := outer.cutContent()
	if inner.Get("Content-Type") == "" {
		inner.Add("Content-Type", "text/plain") // some clients show nothing without
	}
	for _, value := range outer.Values("Link-Expiration") {
		inner.Add("Link-Expiration", value)
	}
	outer.Remove("Link-Expiration", "MIME-Version", "Bcc", "Resent-Bcc", "Lines")
	outer.Add("MIME-Version", "1.0")
	out := bufio.NewWriter(w)
	_, err = out.WriteString(strings.TrimSuffix(outer.String(), outer.end))
	return errors.Join(err, wrap(out, io.MultiReader(strings.NewReader(inner.String()), message.body)), out.Flush())
}
