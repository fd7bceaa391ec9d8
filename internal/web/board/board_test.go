package board

import (
	"testing"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestABoardOutlivesTheServerKey(t *testing.T) {
	s := teststore.Open(t)
	made, err := New(s.Store, "a", "Plans")
	testenv.Check(t, err)
	s.Rotate()
	if all, err := Of(s.Store, "a"); err != nil || all[0].Token != made.Token {
		t.Error(all, err)
	}
}
