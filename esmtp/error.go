package esmtp

import (
	"errors"
	"fmt"
	"strings"
)

// An Error is a negative SMTP reply: one to give, or one that was received.
type Error struct {
	Code   int
	Status string // RFC 3463, such as "5.1.1"; a remote server may give none
	Text   string // for the peer
	Cause  error  // for the log only

	// Remote and Command are set on a reply that was received. They name the server that
	// gave it, and the command that it answered.
	Remote  string
	Command string
}

// Errorf returns a reply to give.
func Errorf(code int, status, format string, args ...any) *Error {
	return &Error{Code: code, Status: status, Text: fmt.Sprintf(format, args...)}
}

// Reply returns the reply as one line.
func (e *Error) Reply() string {
	reply := fmt.Sprintf("%d %s %s", e.Code, e.Status, e.Text)
	return strings.Join(strings.Fields(reply), " ")
}

func (e *Error) Error() string {
	switch {
	case e.Remote != "":
		return fmt.Sprintf("%s answered %s with: %s", e.Remote, e.Command, e.Reply())
	case e.Cause != nil:
		return fmt.Sprintf("%s: %v", e.Reply(), e.Cause)
	}
	return e.Reply()
}

func (e *Error) Unwrap() error {
	return e.Cause
}

// IsPermanent reports whether err is a 5xx reply. Any other failure is worth another try.
func IsPermanent(err error) bool {
	reply, ok := errors.AsType[*Error](err)
	return ok && reply.Code >= 500
}

// isReply reports whether err is an SMTP reply, as opposed to a failure of the connection.
func isReply(err error) bool {
	_, ok := errors.AsType[*Error](err)
	return ok
}
