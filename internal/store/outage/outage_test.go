package outage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/minio/minio-go/v7"
)

func TestOfNamesTheServiceAndKeepsTheCause(t *testing.T) {
	err := Of("the database", io.ErrUnexpectedEOF)
	if !errors.Is(err, Err) || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("%v lacks the mark or the cause", err)
	}
	if want := "the database is unavailable: unexpected EOF"; err.Error() != want {
		t.Errorf("got %q, want %q", err, want)
	}
}

func TestOfMarksNeitherNilNorTwice(t *testing.T) {
	if err := Of("the database", nil); err != nil {
		t.Errorf("nil became %v", err)
	}
	marked := fmt.Errorf("saving: %w", Of("the database", io.EOF))
	if again := Of("the bucket", marked); again.Error() != marked.Error() {
		t.Errorf("%q became %q", marked, again)
	}
}

func TestMayPass(t *testing.T) {
	sqlState := func(code string) error {
		return Of("the database", &pgconn.PgError{Code: code})
	}
	httpStatus := func(status int) error {
		return Of("the bucket", minio.ErrorResponse{StatusCode: status})
	}
	tests := []struct {
		name string
		err  error
		want bool
	}{
		{name: "no error", err: nil, want: false},
		{name: "an unmarked error", err: context.DeadlineExceeded, want: false},
		{name: "no answer", err: Of("the bucket", context.DeadlineExceeded), want: true},
		{name: "a lost connection", err: sqlState("08006"), want: true},
		{name: "too many connections", err: sqlState("53300"), want: true},
		{name: "a database that is starting", err: sqlState("57P03"), want: true},
		{name: "a wrong password", err: sqlState("28P01"), want: false},
		{name: "a missing table", err: sqlState("42P01"), want: false},
		{name: "an S3 server that fails", err: httpStatus(500), want: true},
		{name: "a wrong access key", err: httpStatus(403), want: false},
		{name: "a lasting cause", err: Of("the database", Lasting(&pgconn.PgError{Code: "08P01"})), want: false},
		{name: "a wrapped outage", err: fmt.Errorf("saving: %w", httpStatus(503)), want: true},
	}
	for _, test := range tests {
		if got := MayPass(test.err); got != test.want {
			t.Errorf("%s: got %v, want %v", test.name, got, test.want)
		}
	}
}
