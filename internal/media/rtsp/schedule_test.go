package rtsp

import (
	"math"
	"testing"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"

	"cmmail/internal/media/rendition"
)

// newTestSession returns a session with nothing loaded, which starts to play at epoch.
func newTestSession() (s *session, video, audio *track) {
	video = &track{Track: newTrack(rendition.Video, 100_000)}
	audio = &track{Track: newTrack(rendition.Audio, 24_000)}
	s = &session{pacer: newTestPacer(nil), tracks: []*track{video, audio}, zero: epoch}
	return s, video, audio
}

// loadUnits gives a track its next segment, as 20 units of one size.
func loadUnits(t *track, size int) {
	for i := range 20 {
		start := t.Start(t.nextSegment) + float64(i)/10
		t.addUnit([][]byte{make([]byte, size)}, start, start+0.1)
	}
	t.nextSegment++
}

func TestAStreamThatFallsBehindDropsPictureAndKeepsSound(t *testing.T) {
	for lag, wantAllFrames := range map[time.Duration]bool{0: true, maxLag * time.Second: false} {
		s, video, audio := newTestSession()
		loadUnits(video, 12_000)
		loadUnits(audio, 300)
		s.reschedule(epoch.Add(lag))
		if len(audio.units) != 20 || (len(video.units) == 20) != wantAllFrames {
			t.Errorf("%v late, %d units of sound and %d frames are kept", lag, len(audio.units), len(video.units))
		}
	}
}

func TestASegmentIsLoadedShortlyBeforeItIsDue(t *testing.T) {
	s, video, audio := newTestSession()
	loadUnits(video, 100)
	if s.trackToLoad() != audio {
		t.Error("the sound's first segment is not loaded")
	}
	loadUnits(audio, 100)
	if s.trackToLoad() != nil {
		t.Error("a segment is loaded two seconds early")
	}
	video.sentUntil = 1.1
	audio.sentUntil = 1.1
	if s.trackToLoad() != video {
		t.Error("a segment is not loaded within its last second")
	}
}

func TestASeekStartsAtAKeyFrameAndTimestampsDoNotGoBack(t *testing.T) {
	s, _, _ := newTestSession()
	s.setRange(31, 60, epoch)
	if s.start != 30 || s.end != 60 {
		t.Errorf("the play runs from %v to %v", s.start, s.end)
	}

	// The viewer seeks back at once, when two seconds have been sent ahead.
	for _, each := range s.tracks {
		each.sentUntil = 32
	}
	lastStamp := s.rtpZero.Add(32 * time.Second)
	s.setRange(0, 60, epoch)
	if !s.rtpZero.After(lastStamp) {
		t.Errorf("the timestamps go back by %v", lastStamp.Sub(s.rtpZero))
	}
}

func TestSoundIsGroupedFromTheSeekOn(t *testing.T) {
	_, _, audio := newTestSession()
	audio.seek(0.55)
	var samples []*fmp4.Sample
	for range 20 {
		samples = append(samples, &fmp4.Sample{Duration: 100, Payload: []byte{1}})
	}
	audio.loadAudio(samples)

	// Five frames lie before the seek, and the other fifteen make groups of 4, 4, 4 and 3.
	if len(audio.units) != 4 {
		t.Fatalf("there are %d units", len(audio.units))
	}
	if first := audio.units[0]; first.start != 0.55 || len(first.parts) != audioFramesPerUnit {
		t.Errorf("the first unit has %d frames from %v s on", len(first.parts), first.start)
	}
	if last := audio.units[3]; math.Abs(last.end-2) > 1e-9 || len(last.parts) != 3 {
		t.Errorf("the last unit has %d frames up to %v s", len(last.parts), last.end)
	}
}
