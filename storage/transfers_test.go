package storage

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/resumable"
)

func TestTransfersGoOnAndRunOut(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		desk := Desk{Name: "guests", Budget: int64(len(clip)) + 10}
		find := func(token crypto.Token) *Transfer {
			x, err := f.Transfer(desk, "link", token)
			f.check(err)
			return x
		}
		token, err := f.BeginTransfer(desk, "link", int64(len(clip)))
		f.check(err)

		first := find(token)
		rival := find(token)
		added, err := first.Append(iotest.TimeoutReader(bytes.NewReader(clip)))
		if !added || err != nil || first.Offset == 0 || first.Offset == first.Size {
			t.Fatalf("a request that broke off: %v, %v, at %d", added, err, first.Offset)
		}
		if added, err := rival.Append(strings.NewReader("other")); added || rival.Offset == 5 {
			t.Errorf("two pieces got the same place: %v", err)
		}

		f.restart()
		_, err = find(token).Append(bytes.NewReader(clip[first.Offset:]))
		f.check(err)
		var sum string
		f.check(find(token).Use(func(u *Upload) bool {
			sum = u.SHA256()
			if !errors.Is(find(token).Use(nil), ErrLeased) {
				t.Error("it was used twice at once")
			}
			return false
		}))
		if sum != fmt.Sprintf("%x", sha256.Sum256(clip)) {
			t.Errorf("its hash is %s", sum)
		}
		if _, err := f.Transfer(desk, "other link", token); !errors.Is(err, ErrUnknownTransfer) {
			t.Error("another scope gets", err)
		}

		tooLarge, err := f.BeginTransfer(desk, "link", 11)
		f.check(err)
		if _, err := find(tooLarge).Append(bytes.NewReader(clip)); !errors.Is(err, ErrDeskFull) {
			t.Error("past the budget:", err)
		}
		if faults := f.faults(); faults != nil || len(f.list(pieceFolder)) != 2 {
			t.Error(faults, f.list(pieceFolder))
		}

		f.advanceClock(resumable.Lifetime + time.Second)
		f.check(f.cleanUp(false))
		if len(f.list(pieceFolder)) > 0 {
			t.Error("an abandoned transfer stays")
		}
	})
}
