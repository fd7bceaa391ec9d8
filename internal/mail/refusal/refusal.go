// Package refusal is the error for mail that this server will not send.
//
// It says why in the sender's terms, and knows no protocol. SMTP, HTTP and the command line each
// turn its [Reason] into a status of their own.
package refusal

import "fmt"

// A Reason is the kind of a refusal.
type Reason int

// The reasons. All but QuotaFull are final.
const (
	Invalid           Reason = iota // a header field or a quote cannot be used
	BadAddress                      // a recipient is not a mail address
	TooManyRecipients               // or none at all
	HeaderTooLarge
	Loop
	Privacy         // it cannot be protected as it must be
	LargerThanQuota // deleting everything would not make room
	QuotaFull
)

// An Error is a refusal.
type Error struct {
	Reason Reason
	// Field is the header field that Text is about, if any.
	Field string
	// Text is for the sender.
	Text string
	// Cause is a fault of ours that came on top, and is for the log only.
	Cause error
}

// Errorf returns a refusal.
func Errorf(reason Reason, format string, args ...any) *Error {
	return &Error{Reason: reason, Text: fmt.Sprintf(format, args...)}
}

// Error returns the text for the sender.
func (e *Error) Error() string {
	if e.Field != "" {
		return e.Field + ": " + e.Text
	}
	return e.Text
}

func (e *Error) Unwrap() error {
	return e.Cause
}
