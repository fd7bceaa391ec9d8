package transcode

import (
	"testing"
	"time"

	"cmmail/internal/media/rendition"
)

func TestPartIsDue(t *testing.T) {
	tests := []struct {
		size             int64
		age, openedAfter time.Duration
		want             bool
	}{
		{age: minPartAge - 1},
		{age: minPartAge, want: true},
		{age: time.Second, openedAfter: 8 * time.Second},
		{age: 2 * time.Second, openedAfter: 8 * time.Second, want: true},
		{age: maxPartAge, openedAfter: time.Hour, want: true},
		{size: maxPartSize + 1, openedAfter: time.Hour, want: true},
	}
	for _, test := range tests {
		if got := partIsDue(test.size, test.age, test.openedAfter); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestPieceOverTheBudgetIsRefused(t *testing.T) {
	w := &partWriter{budget: 3}
	if err := w.add(rendition.Piece{}, []byte("four")); reasonOf(err) != reasonTooCostly {
		t.Errorf("got %v", err)
	}
}
