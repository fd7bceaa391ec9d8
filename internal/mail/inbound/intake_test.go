package inbound

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/testenv"
)

var (
	manyFields = strings.Repeat("X: y\r\n", 60_000) + plainBody
	manyParts  = testenv.Multipart("mixed", slices.Repeat([]string{plainBody}, 5000)...)
)

// splitThrough splits what an intake reads, and returns the skeleton.
func splitThrough(in *intake) (string, error) {
	message, err := rewrite.ReadMetered(in, 1<<20, in.meter)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	_, _, err = message.Split(&out, rewrite.Options{MaxMedia: 1})
	return out.String(), err
}

func TestOnlyAComplexMessageTakesATurn(t *testing.T) {
	s := newSite(t)
	long := strings.Repeat("Field: "+strings.Repeat("x", 70)+"\r\n", 200) + plainBody + strings.Repeat("text\r\n", 1e5)
	longPartHeader := testenv.Multipart("mixed", "X: "+strings.Repeat("y", 500_000)+"\r\n"+plainBody)
	for message, want := range map[string]int{long: 0, manyFields: 1, manyParts: 1, longPartHeader: 1} {
		listener := newTurns()
		in := s.newIntake(t.Context(), listener, user, strings.NewReader(message))
		skeleton, err := splitThrough(in)
		if err != nil || skeleton != message || len(listener.slots) != want {
			t.Errorf("%.30q: got %d bytes, %d turns and %v", message, len(skeleton), len(listener.slots), err)
		}
		in.close()
		if len(listener.slots) != 0 {
			t.Errorf("%.30q keeps its turn", message)
		}
	}
}

func TestAClientThatStopsHalfwayHasNoTurn(t *testing.T) {
	s := newSite(t)
	for _, message := range []string{manyFields, manyParts} {
		listener := newTurns()
		half := io.MultiReader(strings.NewReader(message[:200_000]), iotest.ErrReader(io.ErrUnexpectedEOF))
		in := s.newIntake(t.Context(), listener, user, half)
		if _, err := splitThrough(in); !errors.Is(err, io.ErrUnexpectedEOF) || len(listener.slots) != 0 {
			t.Errorf("%.30q: got %d turns and %v", message, len(listener.slots), err)
		}
		in.close()
	}
}

func TestAHeaderIsRefusedAtItsLimitAndNotBefore(t *testing.T) {
	s := newSite(t)
	body := "\r\n" + strings.Repeat("x", 2*config.MaxHeaderSize)
	headerOf := func(size int) string { return "X: " + strings.Repeat("y", size-len("X: \r\n")) + "\r\n" }
	const limit = config.MaxHeaderSize
	for size, want := range map[int]error{limit: nil, limit + 1: rewrite.ErrHeaderTooLarge} {
		client := strings.NewReader(headerOf(size) + body)
		in := s.newIntake(t.Context(), newTurns(), user, client)
		if _, err := splitThrough(in); !errors.Is(err, want) || (want != nil && client.Len() == 0) {
			t.Errorf("of %d bytes: got %v, with %d bytes unread", size, err, client.Len())
		}
		in.close()
	}
}

func TestAMessageWhoseTurnDoesNotComeIsDeferred(t *testing.T) {
	s := newSite(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	listener := newTurns()
	testenv.Check(t, listener.take(t.Context(), user))
	in := s.newIntake(ctx, listener, user, strings.NewReader(manyParts))
	defer in.close()
	_, err := splitThrough(in)
	if reply, ok := errors.AsType[*esmtp.Error](err); !ok || reply.Code != 451 {
		t.Errorf("got %v", err)
	}
}

func TestOnlyLongRunsOfBlankLinesAreShortened(t *testing.T) {
	text := strings.Repeat("a\r\n\r\n", maxLineEndRun)
	blank := func(lines int) string { return strings.Repeat("\r\n", lines) }
	for in, want := range map[string]string{
		text:                        text,
		"a" + blank(100_000) + text: "a" + blank(maxLineEndRun/2) + text,
	} {
		for _, pieceSize := range []int{1, 999, 1 << 20} {
			var got strings.Builder
			limiter := &blankLineLimiter{w: &got}
			for piece := range slices.Chunk([]byte(in), pieceSize) {
				limiter.Write(piece)
			}
			if got.String() != want {
				t.Errorf("in pieces of %d, %d bytes became %d and not %d", pieceSize, len(in), got.Len(), len(want))
			}
		}
	}
}

func TestTheVerifierGetsTheMessageAsItCameUnlessThatIsTooMuchWork(t *testing.T) {
	signature := func(names int) string { return "DKIM-Signature: h=" + strings.Repeat("a:", names) + "from\r\n" }
	for raw, isFed := range map[string]bool{signature(40) + manyFields: true, signature(4000) + manyFields: false} {
		raw += strings.Repeat("text\r\n", 50_000)
		message, err := rewrite.Read(strings.NewReader(raw), 1<<20)
		testenv.Check(t, err)
		var verified strings.Builder
		testenv.Check(t, feedVerifier(&verified, message))
		message.Header.Remove("X")
		_, _, err = message.Split(io.Discard, rewrite.Options{})
		testenv.Check(t, err)
		if isFed && verified.String() != raw || !isFed && verified.Len() > 0 {
			t.Errorf("of %d bytes, the verifier got %d", len(raw), verified.Len())
		}
	}
}
