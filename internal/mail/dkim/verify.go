package dkim

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/emersion/go-msgauth/dkim"

	"cmmail/internal/mail/address"
)

const (
	// maxSignatures is how many signatures of one message are checked.
	maxSignatures = 5
	lookupTimeout = 10 * time.Second
)

// A Resolver finds the records of keys.
type Resolver interface {
	LookupTXT(ctx context.Context, name string) ([]string, error)
}

// A Verification checks the signatures of a message while the message is written to it.
type Verification struct {
	pipe    *io.PipeWriter
	results chan []string
}

// Verify starts a verification. End it with Close.
func Verify(ctx context.Context, resolver Resolver) *Verification {
	reader, writer := io.Pipe()
	v := &Verification{pipe: writer, results: make(chan []string, 1)}
	go func() {
		v.results <- verify(ctx, resolver, reader)
		close(v.results)
	}()
	return v
}

// Write takes the next bytes of the message.
func (v *Verification) Write(p []byte) (int, error) {
	return v.pipe.Write(p)
}

// Close ends the message. The first call returns the value of an Authentication-Results field (RFC 8601).
func (v *Verification) Close(hostname string) string {
	_ = v.pipe.Close() // This never fails.
	items := append([]string{hostname}, <-v.results...)
	return strings.Join(items, ";\r\n\t")
}

// verify reads a message to its end, and returns the results for an Authentication-Results field.
func verify(ctx context.Context, resolver Resolver, message io.Reader) []string {
	lookupTXT := func(name string) ([]string, error) {
		ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		return resolver.LookupTXT(ctx, name+".")
	}
	options := &dkim.VerifyOptions{MaxVerifications: maxSignatures, LookupTXT: lookupTXT}
	checked, err := dkim.VerifyWithOptions(message, options)
	// The verifier may stop early, and that must not block the writer.
	_, _ = io.Copy(io.Discard, message)

	if err != nil && !errors.Is(err, dkim.ErrTooManySignatures) {
		return []string{"dkim=permerror"}
	}
	if len(checked) == 0 {
		return []string{"dkim=none"}
	}
	var results []string
	for _, signature := range checked {
		results = append(results, describe(signature))
	}
	return results
}

func describe(signature *dkim.Verification) string {
	result := "dkim=" + verdict(signature.Err)
	// The domain is untrusted text, so it is repeated only if it is a real name.
	domain, err := address.ParseDomain(signature.Domain)
	if err != nil {
		return result
	}
	return result + " header.d=" + domain
}

func verdict(err error) string {
	switch {
	case err == nil:
		return "pass"
	case dkim.IsTempFail(err):
		return "temperror"
	case dkim.IsPermFail(err):
		return "permerror"
	default:
		return "fail"
	}
}

// Claims reports whether an Authentication-Results value says that it is from hostname. It reads the value as loosely
// as any later filter might (RFC 8601 §5).
func Claims(value, hostname string) bool {
	// A version or a job number may follow the name.
	words := strings.FieldsFunc(firstItem(value), func(r rune) bool { return r <= ' ' || r == '/' })
	return len(words) > 0 && address.Domain("@"+words[0]) == hostname
}

// firstItem returns what stands before the first semicolon that is outside a comment. Comments become spaces, and
// quotes and backslashes are dropped.
func firstItem(value string) string {
	var item strings.Builder
	commentDepth := 0
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case c == '(':
			commentDepth++
			item.WriteByte(' ')
		case c == ')':
			commentDepth = max(0, commentDepth-1)
		case commentDepth > 0:
			if c == '\\' {
				i++ // An escaped parenthesis does not count.
			}
		case c == ';':
			return item.String()
		case c != '"' && c != '\\':
			item.WriteByte(c)
		}
	}
	return item.String()
}
