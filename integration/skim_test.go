package integration

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"

	"cmmail/internal/testenv"
)

// tenMinuteVideo makes a video of 300 segments. It has no sound, which would take most of the time to convert.
func tenMinuteVideo(t testing.TB) string {
	piece := testenv.FFmpeg(t, "piece.mp4", "-f lavfi -i testsrc2=s=160x90:r=5:d=10 -preset ultrafast -b:v 60k")
	return testenv.FFmpeg(t, "ten.mp4", "-stream_loop 59 -i "+piece+" -c copy")
}

// A fetchLog notes the numbers of the segments that a player asks for.
type fetchLog struct {
	mu      sync.Mutex
	numbers []int
}

var segmentNumber = regexp.MustCompile(`/(\d+)\.m4s$`)

func (l *fetchLog) note(w http.ResponseWriter, r *http.Request, backend http.Handler) {
	if m := segmentNumber.FindStringSubmatch(r.URL.Path); m != nil {
		n, _ := strconv.Atoi(m[1])
		l.mu.Lock()
		l.numbers = append(l.numbers, n)
		l.mu.Unlock()
	}
	backend.ServeHTTP(w, r)
}

func (l *fetchLog) all() []int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.numbers)
}

// tenthsIn divides tenMinuteVideo into tenths, and counts those that have one of the given segments.
func tenthsIn(numbers []int) int {
	tenths := map[int]bool{}
	for _, n := range numbers {
		tenths[n/30] = true
	}
	return len(tenths)
}

func TestSkimShowsEveryPartAndFetchesNothingTwice(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	b := newBrowser(t)

	log := &fetchLog{}
	b.open(s.viaProxy(s.mailAndConvert(tenMinuteVideo(t)), log.note))
	b.waitUntil("player.readyState > 2 && player.buffered.end(0) > 3 && !skim.hidden")
	b.click("#skim")
	b.waitUntil("player.currentTime > 30 && player.buffered.length > 30")
	if first := log.all()[:15]; tenthsIn(first) != 10 {
		t.Errorf("5%% of the video are the segments %v", first)
	}

	b.photograph("skimming")
	b.click("#skim-stay")
	b.eval("window.stayed = player.currentTime, player.playbackRate = 8")
	const lastPlayed = "player.played.end(player.played.length - 1) - player.played.start(player.played.length - 1)"
	b.waitUntil("player.currentTime > stayed + 45 && " + lastPlayed + " > 40")
	if all := log.all(); len(slices.Compact(slices.Sorted(slices.Values(all)))) != len(all) {
		t.Errorf("something was fetched twice: %v", all)
	}
}
