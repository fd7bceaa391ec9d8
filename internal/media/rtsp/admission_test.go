package rtsp

import (
	"testing"
	"time"

	"cmmail/internal/media/rendition"
)

// needing returns the reservation of a viewer who starts at epoch.
func needing(rate int) reservation {
	return reservation{tracks: []*rendition.Track{newTrack(rendition.Video, rate)}, zero: epoch}
}

func TestAViewerIsAdmittedOnlyIfThereIsRoom(t *testing.T) {
	e := newEgress(250_000)
	first := newTestPacer(nil)
	second := newTestPacer(nil)
	third := newTestPacer(nil)

	if !e.admit(first, needing(100_000), epoch) || !e.admit(second, needing(100_000), epoch) {
		t.Fatal("two viewers who fit are refused")
	}
	if e.admit(third, needing(100_000), epoch) {
		t.Error("a third viewer is admitted")
	}
	if !e.admit(second, needing(100_000), epoch) {
		t.Error("a viewer's new reservation is held against the old one")
	}
	e.leave(first)
	if !e.admit(third, needing(100_000), epoch) {
		t.Error("a viewer who has left still counts")
	}
}

func TestWhatHasBeenPlayedIsNotReserved(t *testing.T) {
	e := newEgress(150_000)
	if !e.admit(newTestPacer(nil), needing(100_000), epoch) {
		t.Fatal("the first viewer is refused")
	}
	later := needing(100_000)
	later.zero = epoch.Add(time.Minute)
	if !e.admit(newTestPacer(nil), later, later.zero) {
		t.Error("a viewer is refused although the other has played to the end")
	}
}

func TestWithoutALimitEveryoneIsAdmitted(t *testing.T) {
	if !newEgress(0).admit(newTestPacer(nil), needing(1e9), epoch) {
		t.Error("a viewer is refused")
	}
}

func TestTheLimitIsSharedByNeed(t *testing.T) {
	e := newEgress(600_000)
	small := newTestPacer(nil)
	large := newTestPacer(nil)
	const overhead = 8 * trackOverhead
	e.admit(small, needing(100_000-overhead), epoch)
	e.admit(large, needing(200_000-overhead), epoch)
	expectRate(t, small, "with a third of the need", 200_000)
	expectRate(t, large, "with two thirds of the need", 400_000)
}
