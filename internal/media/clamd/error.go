package clamd

import (
	"errors"
	"fmt"
	"log/slog"
)

// A Reason is why a file did not pass. Its value is the label of a metric.
type Reason string

// The reasons.
const (
	Infected    Reason = "infected"
	PastLimit   Reason = "past_limit"
	Unavailable Reason = "unavailable" // clamd is down, slow or busy, or has answered with an error
	NotSetUp    Reason = "not_set_up"  // clamd's settings leave it open whether it has read the file
)

// An Error says that a file did not pass.
type Error struct {
	Reason Reason
	// Detail names the signature or the limit.
	Detail string
	// Cause is for the administrator only.
	Cause error
}

var (
	errNoAlerts = &Error{
		Reason: NotSetUp,
		Cause: errors.New(
			`clamd does not say what it skips: set "AlertExceedsMax yes" and "ScanArchive yes" in clamd.conf`),
	}
	errUnpackedSize = pastLimit("the size when unpacked")
)

func pastLimit(limit string) error {
	return &Error{Reason: PastLimit, Detail: limit}
}

func unavailable(cause error) error {
	return &Error{Reason: Unavailable, Cause: cause}
}

// Error returns the reason in words for whoever sent the file.
func (e *Error) Error() string {
	switch e.Reason {
	case Infected:
		return fmt.Sprintf("the virus scanner found %s in the file", e.Detail)
	case PastLimit:
		return fmt.Sprintf("the file is too large for the virus scanner to check in full (past its limit: %s)", e.Detail)
	case NotSetUp:
		return "the virus scanner is not set up to check such a file in full"
	}
	return "the virus scanner is not available"
}

// LogValue adds the cause.
func (e *Error) LogValue() slog.Value {
	if e.Cause == nil {
		return slog.StringValue(e.Error())
	}
	return slog.StringValue(e.Error() + ": " + e.Cause.Error())
}

// ReasonOf returns the reason of an [*Error], and "" for any other error.
func ReasonOf(err error) Reason {
	refused, ok := errors.AsType[*Error](err)
	if !ok {
		return ""
	}
	return refused.Reason
}

// IsFinal reports whether err refuses a file for what it is, so that another try is of no use.
func IsFinal(err error) bool {
	reason := ReasonOf(err)
	return reason == Infected || reason == PastLimit
}
