package notify

import (
	"cmp"
	"strings"

	"cmmail/internal/mail/rewrite"
)

// IsAutomatic reports whether a program has written a mail. It gets no receipt, which no person would read
// (RFC 3834 §2).
func IsAutomatic(header *rewrite.Header) bool {
	return !strings.EqualFold(cmp.Or(header.Get("Auto-Submitted"), "no"), "no")
}
