// Package outage marks the errors of a service that the store depends on. Such an error says
// nothing of what was asked for: nothing may be given up, or called lost, because of it.
package outage

import (
	"errors"
	"fmt"
	"slices"

	"github.com/minio/minio-go/v7"
)

// Err is what every marked error is.
var Err = errors.New("is unavailable")

// Of marks an error, unless it is nil or marked. service is a name such as "the database".
func Of(service string, err error) error {
	if err == nil || errors.Is(err, Err) {
		return err
	}
	return fmt.Errorf("%s %w: %w", service, Err, err)
}

// MayPass reports whether a service did not answer, or said to come back later. One that
// refuses a password, say, needs the operator.
func MayPass(err error) bool {
	var sql interface{ SQLState() string }
	if errors.As(err, &sql) { // the classes of lost connections, lacking resources, and starting or stopping
		return slices.Contains([]string{"08", "53", "57"}, sql.SQLState()[:2])
	}
	answer, isS3 := errors.AsType[minio.ErrorResponse](err)
	return errors.Is(err, Err) && (!isS3 || answer.StatusCode >= 500)
}
