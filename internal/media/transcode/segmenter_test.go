package transcode

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"

	"cmmail/internal/media/rendition"
	"cmmail/internal/testenv"
)

// Each of these is one NAL unit of H.264, after its length.
const (
	keyFrame   = "\x00\x00\x00\x02\x65K"
	deltaFrame = "\x00\x00\x00\x02\x41D"
	seiMessage = "\x00\x00\x00\x07\x06secret"
)

// newVideoSegmenter returns a segmenter for three frames in segments of two, and the list of what it emits.
func newVideoSegmenter(t *testing.T) (*segmenter, *[]string) {
	var emitted []string
	s := &segmenter{
		track:     &rendition.Track{Kind: rendition.Video, SampleTicks: 10, PerSegment: 2, Samples: 3},
		rendition: &rendition.Rendition{Name: "v180"},
	}
	s.emit = func(number int, _ rendition.Piece, data []byte) error {
		if bytes.Contains(data, []byte("secret")) {
			t.Errorf("segment %d has the SEI message", number)
		}
		var parts fmp4.Parts
		testenv.Check(t, parts.Unmarshal(data))
		track := parts[0].Tracks[0]
		emitted = append(emitted, fmt.Sprintf("%d: %d frames at %d", number, len(track.Samples), track.BaseTime))
		return nil
	}
	return s, &emitted
}

func TestSegmenterCutsAtKeyFramesAndDropsTheOverrun(t *testing.T) {
	s, emitted := newVideoSegmenter(t)
	if err := s.checkComplete(); reasonOf(err) != reasonDamaged {
		t.Errorf("without frames: got %v", err)
	}
	for _, frame := range []string{seiMessage + keyFrame, deltaFrame, keyFrame, deltaFrame} {
		testenv.Check(t, s.addSample([]byte(frame)))
	}
	testenv.Check(t, s.checkComplete())
	if want := []string{"1: 2 frames at 0", "2: 1 frames at 20"}; !slices.Equal(*emitted, want) {
		t.Errorf("got %q, want %q", *emitted, want)
	}
}

func TestSegmenterRejectsBadStreams(t *testing.T) {
	s, _ := newVideoSegmenter(t)
	if err := s.addSample([]byte(deltaFrame)); err == nil {
		t.Error("a segment starts without a key frame")
	}
	for _, header := range []string{"\x00\x00\x00\x04mdat", "\x7f\x00\x00\x00mdat"} {
		if err := s.read(strings.NewReader(header)); err == nil {
			t.Errorf("the box header %q is accepted", header)
		}
	}
}

func TestReadLevels(t *testing.T) {
	const samplesPerLevel = 2 * levelSampleRate / rendition.LevelRate
	pcm := strings.Repeat("\x00\x20", samplesPerLevel) + "\x00\x80" // a quarter of full scale, then the minimum
	got := readLevels(strings.NewReader(pcm), 1.0/rendition.LevelRate, 3.5/rendition.LevelRate)
	if want := []byte{0, 64, 255, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
