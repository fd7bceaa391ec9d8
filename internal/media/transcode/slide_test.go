package transcode

import (
	"bytes"
	"image"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestScanEnds(t *testing.T) {
	const (
		start = "\xff\xd8"
		table = "\xff\xdb\x00\x04\xff\xd9"                  // Its content looks like the end of the image.
		scan  = "\xff\xda\x00\x02" + "a\xff\x00b\xff\xd3cd" // It has a stuffed zero and a restart marker.
		end   = "\xff\xd9"
	)
	files := map[string][]int64{
		start + table + scan + scan + end: {20, 34},
		start + scan + end:                {16},
		start + table + scan:              nil,
		start + end:                       nil,
		"":                                nil,
	}
	for file, want := range files {
		if got := scanEnds([]byte(file)); !slices.Equal(got, want) {
			t.Errorf("%q: got %v, want %v", file, got, want)
		}
	}
}

func TestMakeSlide(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "jpegtran")
	picture := generate(t, "a.png", "-f lavfi -i testsrc2=s=64x32 -frames:v 1")
	slide, err := MakeSlide(t.Context(), io.NewSectionReader(bytes.NewReader(picture), 0, int64(len(picture))))
	testenv.Check(t, err)
	if want := strings.Count(scanScript, ";"); len(slide.Scans) != want || slide.Shape != 2 {
		t.Errorf("got %d scans and the shape %v, want %d and 2", len(slide.Scans), slide.Shape, want)
	}
}

func TestPosterOfNoiseIsStillSmall(t *testing.T) {
	noise := image.NewGray(image.Rect(0, 0, 320, 180))
	rand.NewChaCha8([32]byte{}).Read(noise.Pix)
	poster, err := encodePoster(noise)
	testenv.Check(t, err)
	if len(poster) == 0 || len(poster) > maxPosterSize {
		t.Errorf("the poster has %d bytes", len(poster))
	}
}
