package safehttp

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
)

var (
	// ErrGone means that a link has ended, or never existed.
	ErrGone = Final(errors.New("the link no longer works"))
	// ErrForbidden means that a link is for someone else.
	ErrForbidden = Final(errors.New("it is not open to us"))
)

type finalError struct{ error }

func (f finalError) Unwrap() error {
	return f.error
}

// Final marks an error as permanent: another try would fail in the same way.
func Final(err error) error {
	return finalError{error: err}
}

// IsFinal reports whether err was marked by [Final].
func IsFinal(err error) bool {
	_, ok := errors.AsType[finalError](err)
	return ok
}

// statusError returns the error that an HTTP status stands for, or nil if the body is what was asked for.
func statusError(status int) error {
	switch status {
	case http.StatusOK, http.StatusPartialContent:
		return nil
	case http.StatusNotFound, http.StatusGone:
		return ErrGone
	case http.StatusUnauthorized, http.StatusForbidden:
		return ErrForbidden
	}

	err := fmt.Errorf("it answers with status %d", status)
	if status >= http.StatusInternalServerError || status == http.StatusTooManyRequests {
		return err
	}
	return Final(err)
}

// withoutURL removes the URL that net/http puts in its errors, because that holds the link's token.
func withoutURL(err error) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err
	}
	return err
}
