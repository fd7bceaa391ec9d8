// Package outage marks the errors of a service that the store depends on, such as the database.
// Mark them with [Of], and test for the mark with errors.Is(err, [Err]).
//
// Such an error says nothing about the record or file that was asked for. No caller may give
// anything up, or report it as lost, because of one.
package outage

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/minio/minio-go/v7"
)

// Err is wrapped by every marked error. Its text follows the name of the service.
var Err = errors.New("is unavailable")

// Of marks err as an outage of a service, which has a name such as "the database".
// It returns err unchanged if that is nil or already marked.
func Of(service string, err error) error {
	if err != nil && !errors.Is(err, Err) {
		return fmt.Errorf("%s %w: %w", service, Err, err)
	}
	return err
}

// Lasting marks the cause of an outage as one that only the operator can end.
func Lasting(err error) error {
	return lastingError{error: err}
}

type lastingError struct {
	error
}

func (e lastingError) Unwrap() error {
	return e.error
}

// temporarySQLClasses are the first two characters of the SQLSTATE codes that are worth a retry.
var temporarySQLClasses = []string{
	"08", // The connection was lost.
	"53", // The server is short of resources.
	"57", // The server is starting or stopping.
}

// MayPass reports whether err is likely to end by itself: the service did not answer, or said
// to come back later. Any other outage, such as a refused password, needs the operator.
func MayPass(err error) bool {
	if errors.As(err, new(lastingError)) {
		return false
	}
	var sqlErr interface{ SQLState() string }
	if errors.As(err, &sqlErr) {
		return slices.Contains(temporarySQLClasses, sqlErr.SQLState()[:2])
	}
	if !errors.Is(err, Err) {
		return false
	}
	if response, ok := errors.AsType[minio.ErrorResponse](err); ok {
		return response.StatusCode >= http.StatusInternalServerError
	}
	return true
}
