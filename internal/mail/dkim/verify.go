package dkim

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"github.com/emersion/go-msgauth/dkim"

	"cmmail/internal/mail/address"
)

const (
	maxSignatures = 5
	lookupTimeout = 10 * time.Second
)

// A Verification checks a message while it is written to it.
type Verification struct {
	io.Writer
	pipe    *io.PipeWriter
	results chan []string
}

// Verify starts a verification. End it with Close.
func Verify(ctx context.Context, resolver *net.Resolver) *Verification {
	r, w := io.Pipe()
	v := &Verification{Writer: w, pipe: w, results: make(chan []string, 1)}
	go func() {
		found, err := dkim.VerifyWithOptions(r, &dkim.VerifyOptions{
			MaxVerifications: maxSignatures,
			LookupTXT: func(name string) ([]string, error) {
				ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
				defer cancel()
				return resolver.LookupTXT(ctx, name+".")
			},
		})
		_, _ = io.Copy(io.Discard, r) // the verifier may stop early, and the writer must not
		v.results <- describe(found, err)
		close(v.results)
	}()
	return v
}

// Close ends the message. It returns the value of an Authentication-Results field
// (RFC 8601), the first time it is called.
func (v *Verification) Close(hostname string) string {
	_ = v.pipe.Close() // never fails
	return strings.Join(append([]string{hostname}, <-v.results...), ";\r\n\t")
}

func describe(found []*dkim.Verification, err error) (results []string) {
	if err != nil && !errors.Is(err, dkim.ErrTooManySignatures) {
		return []string{"dkim=permerror"}
	}
	for _, v := range found {
		result := "dkim=fail"
		switch {
		case v.Err == nil:
			result = "dkim=pass"
		case dkim.IsTempFail(v.Err):
			result = "dkim=temperror"
		case dkim.IsPermFail(v.Err):
			result = "dkim=permerror"
		}
		// The signature is a stranger's text, and only a real name may be repeated.
		if domain, err := address.ParseDomain(v.Domain); err == nil {
			result += " header.d=" + domain
		}
		results = append(results, result)
	}
	if len(results) == 0 {
		return []string{"dkim=none"}
	}
	return results
}

// Claims reports whether an Authentication-Results value says it is from hostname.
// It reads as loosely as any filter after us might (RFC 8601 §5).
func Claims(value, hostname string) bool {
	var id strings.Builder
	depth := 0
	for i := 0; i < len(value) && (value[i] != ';' || depth > 0); i++ {
		switch c := value[i]; {
		case c == '\\' && depth > 0:
			i++
		case c == '(':
			depth++
			id.WriteByte(' ')
		case c == ')':
			depth = max(0, depth-1)
		case depth == 0 && c != '"' && c != '\\':
			id.WriteByte(c)
		}
	}
	words := strings.FieldsFunc(id.String(), func(r rune) bool { return r <= ' ' || r == '/' })
	return len(words) > 0 && address.Domain("@"+words[0]) == hostname
}
