package prefetch

import (
	"testing"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestAnErrandOutlivesTheServerKeyAndIsTakenOnce(t *testing.T) {
	s := teststore.Open(t)
	testenv.Check(t, Put(s.Store, Job{Owner: "a", URL: "secret"}))
	s.Rotate()
	if e, _, err := take(s.Store); err != nil || e.URL != "secret" {
		t.Error(e, err)
	}
	if _, release, err := take(s.Store); release != nil || err != nil {
		t.Error("it was taken twice", err)
	}
}
