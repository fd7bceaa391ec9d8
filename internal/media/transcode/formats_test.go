package transcode

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/media/rendition"
	"cmmail/internal/testenv"
)

func TestKindsOfFile(t *testing.T) {
	t.Parallel()
	const (
		both     = videoInput + audioInput
		vp8      = " -c:v libvpx -deadline realtime "
		coverArt = audioInput + "-f lavfi -i color=s=64x64:d=0.04 -map 0 -map 1 -disposition:v attached_pic"
	)
	tests := []struct {
		name     string
		options  string
		want     string
		duration float64 // 0 for the 2.4 s of the inputs
	}{
		{name: "index-last.mp4", options: both + fastPreset + "-ac 2", want: "a128 160x90@25"},
		{name: "odd.webm", options: "-f lavfi -i testsrc=s=167x101:r=24000/1001:d=2.4" + vp8, want: "166x100@23.98"},
		{name: "no-duration.webm", options: both + vp8 + "-c:a libopus -live 1", want: "a64 160x90@25"},
		{
			name:    "variable.mp4",
			options: videoInput + `-vf select=lt(n\,10)+not(mod(n\,59)) -vsync vfr -bf 0` + fastPreset,
			want:    "160x90@30",
		},
		{name: "sixty.mkv", options: "-f lavfi -i testsrc2=s=160x90:r=60:d=2.4" + fastPreset, want: "160x90@30"},
		{
			name:    "one-frame.mp4",
			options: "-f lavfi -i testsrc2=s=160x90:r=1:d=1" + audioInput + fastPreset,
			want:    "a64 160x90@5",
		},
		{
			name:    "short-sound.mp4",
			options: videoInput + "-f lavfi -i sine=440:d=0.5" + fastPreset,
			want:    "a64 160x90@25",
		},
		{
			name: "wide-pixels.mpg",
			options: "-f lavfi -i testsrc2=s=160x128:r=25:d=2.4" + audioInput +
				"-aspect 16:9 -c:v mpeg2video -flags +ilme+ildct -f vob",
			want: "a64 160x90@25",
		},
		{
			name:    "late-start.ts",
			options: both + fastPreset + "-c:v libx264 -output_ts_offset 5000",
			want:    "a64 160x90@25",
		},
		{name: "old.avi", options: both, want: "a64 160x90@25"},
		{name: "old.wmv", options: both, want: "a64 160x90@25", duration: 2.45},
		{name: "cover.mp3", options: coverArt + " -c:v mjpeg", want: "a64"},
		{name: "cover.m4a", options: coverArt + " -c:v png", want: "a64"},
		{name: "voicemail.wav", options: audioInput + "-ar 8000 -c:a libgsm_ms", want: "a40"},
		{name: "surround.flac", options: audioInput + "-ac 6", want: "a128"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			r := convert(t, generate(t, test.name, test.options))
			r.checkComplete()

			if got := r.summary(); got != test.want {
				t.Errorf("got %s, want %s", got, test.want)
			}
			wantDuration := cmp.Or(test.duration, 2.4)
			if got := r.link.Media.Duration.Seconds(); math.Abs(got-wantDuration) > 0.1 {
				t.Errorf("it lasts %v s, want %v s", got, wantDuration)
			}
			if r.Track(rendition.Video) != nil && (r.Poster.Size == 0 || r.Poster.Size > maxPosterSize) {
				t.Errorf("the poster has %d bytes", r.Poster.Size)
			}
		})
	}
}

// near reports whether each byte is within tolerance of the wanted value.
func near(got []byte, tolerance int, want ...int) bool {
	return slices.EqualFunc(got, want, func(a byte, b int) bool { return max(int(a)-b, b-int(a)) <= tolerance })
}

func TestVideoIsUprightAndHasNoLocation(t *testing.T) {
	t.Parallel()
	// The left half is red and the right half blue. It is large enough for three renditions.
	source := generate(t, "turned.mov", "-f lavfi -i color=red:s=320x360:d=0.2,pad=640:360:0:0:blue",
		fastPreset, "-metadata location=+48.8577+002.2950/")
	// Phones mark a quarter turn clockwise with this matrix in the track header.
	matrix := bytes.Index(source, []byte("tkhd")) + 44
	copy(source[matrix:], "\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\xff\xff\x00\x00\x00\x00\x00\x00")

	r := convert(t, source)
	if got := r.summary(); got != "360x640@25" {
		t.Errorf("got %s, want 360x640@25", got)
	}
	if got := r.frames()[:frameSize]; !near(got, 12, 255, 0, 0, 255, 0, 0, 0, 0, 255, 0, 0, 255) {
		t.Errorf("the corners are %v, want red above blue", got)
	}

	latitude := []byte("48.857")
	if !bytes.Contains(source, latitude) {
		t.Fatal("the source has no location")
	}
	for _, each := range r.Tracks[0].Renditions {
		if bytes.Contains(r.file(each), latitude) {
			t.Errorf("%s has the location", each.Name)
		}
	}
}

func TestColorsSurvive(t *testing.T) {
	t.Parallel()
	const (
		orange = "-f lavfi -i color=0xb06030:s=160x90:d=0.2,format=gbrp -vf zscale=tin=bt709:pin=bt709:"
		hdr    = "p=bt2020:m=bt2020nc:npl=203,format=yuv420p10le -colorspace bt2020nc -color_primaries bt2020"
	)
	conversions := map[string]string{
		"bt601-full": "t=bt709:p=bt709:m=170m:r=full,format=yuv420p -colorspace smpte170m -color_range pc",
		"hlg":        "t=arib-std-b67:" + hdr + " -color_trc arib-std-b67",
		"pq":         "t=smpte2084:" + hdr + " -color_trc smpte2084",
	}
	for name, conversion := range conversions {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := convert(t, generate(t, "orange.mp4", orange+conversion, fastPreset))
			if got := r.frames()[:3]; !near(got, 5, 0xb0, 0x60, 0x30) {
				t.Errorf("got %x, want b06030", got)
			}
		})
	}
}

// firstAbove returns the index of the first value above a threshold.
func firstAbove(values []byte, threshold byte) int {
	return slices.IndexFunc(values, func(b byte) bool { return b > threshold })
}

func TestAudioAndVideoStayInSync(t *testing.T) {
	t.Parallel()
	// The video turns white at 2.4 s. The audio starts 0.4 s late, and turns loud at the same moment.
	r := convert(t, generate(t, "clap.mkv",
		"-f lavfi -i color=black:s=64x64:r=25:d=3,negate=enable='gte(t,2.4)'",
		"-itsoffset 0.4 -f lavfi -i aevalsrc='sin(3000*t)*gte(t,2)':d=2.6",
		"-c:a flac", fastPreset))

	if white := float64(firstAbove(r.frames(), 128)/frameSize) / 25; white != 2.4 {
		t.Errorf("the video turns white at %v s", white)
	}
	samples := r.decode(r.Track(rendition.Audio).Renditions[1], "-ac 1 -f u8")
	if loud := float64(firstAbove(samples, 200)) / rendition.SoundRate; math.Abs(loud-2.4) > 0.012 {
		t.Errorf("the audio turns loud at %v s", loud)
	}
	if rise := float64(firstAbove(r.levels(), 200)) / rendition.LevelRate; math.Abs(rise-2.4) > 0.021 {
		t.Errorf("the levels rise at %v s", rise)
	}
}

func TestUndecodableAudioStreamIsSkipped(t *testing.T) {
	t.Parallel()
	file := generate(t, "two.mov", videoInput, audioInput, fastPreset,
		"-map 0 -map 1 -map 1 -c:a:0 pcm_alaw -ac:a:0 2 -c:a:1 aac")
	// Relabel the first audio stream as Apple's spatial audio, for which ffmpeg has no decoder.
	copy(file[bytes.LastIndex(file, []byte("alaw")):], "apac")

	r := convert(t, file)
	r.checkComplete()
	if got := r.summary(); got != "a64 160x90@25" {
		t.Errorf("got %s, want the mono stream and the video", got)
	}
}

func TestVideoThatChangesShapeGetsBars(t *testing.T) {
	t.Parallel()
	const white = "-f lavfi -i color=white:r=25:d=3:s="
	r := convert(t, slices.Concat(
		generate(t, "a.ts", white+"160x90 -c:v libx264", fastPreset),
		generate(t, "b.ts", white+"90x160 -c:v libx264", fastPreset, "-output_ts_offset 3")))
	r.checkComplete()

	if math.Abs(r.Duration-6) > 0.1 {
		t.Errorf("it lasts %v s, want 6 s", r.Duration)
	}
	frames := r.frames()
	before := frames[70*frameSize]
	after := frames[80*frameSize]
	if before < 240 || after > 128 {
		t.Errorf("a corner is %d before the turn and %d after it, want white and then dark", before, after)
	}
}

func TestTruncatedFileIsConvertedAsFarAsItGoes(t *testing.T) {
	t.Parallel()
	whole := generate(t, "whole.mp4", videoInput, audioInput, fastPreset, "-movflags faststart")
	r := convert(t, whole[:len(whole)/2])
	r.checkComplete()
	if r.Duration > 1.6 {
		t.Errorf("half of 2.4 s lasts %v s", r.Duration)
	}
}

func TestAudioOutlastsAChangeOfFormat(t *testing.T) {
	t.Parallel()
	// The second half is louder, and has another size, another sample rate and two channels.
	r := convert(t, slices.Concat(
		generate(t, "a.ts", "-f lavfi -i color=s=160x90:d=3",
			"-f lavfi -i aevalsrc=0.2*sin(3000*t):d=3",
			"-c:v libx264", fastPreset),
		generate(t, "b.ts", "-f lavfi -i color=s=96x54:d=3",
			"-f lavfi -i aevalsrc=0.8*sin(3000*t)|0.8*sin(3000*t):d=3:s=32000",
			"-c:v libx264 -output_ts_offset 3", fastPreset)))
	r.checkComplete()

	levels := r.levels()
	quiet := levels[10:140]
	loud := levels[165:285]
	if slices.Min(quiet) < 40 || slices.Max(quiet) > 65 || slices.Min(loud) < 180 {
		t.Errorf("the levels are %v", levels)
	}
}

func TestOppositeChannelsDoNotCancel(t *testing.T) {
	t.Parallel()
	r := convert(t, generate(t, "b.wav", "-f lavfi -i aevalsrc=0.8*sin(3000*t)|-0.8*sin(3000*t):d=0.5"))
	if peak := slices.Max(r.decode(r.Tracks[0].Renditions[0], "-f u8")); peak < 200 {
		t.Errorf("the lowest rendition peaks at %d", peak)
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "ffmpeg")
	files := map[string][]byte{
		"damaged":              append([]byte("\x00\x00\x00\x14ftypisom\x00\x00\x00\x00isom"), make([]byte, 5000)...),
		"longer than 12 hours": generate(t, "long.mkv", "-f lavfi -i color=s=16x16:r=1/30000:d=90000", fastPreset),
		"too large": generate(t, "vast.mov",
			"-f lavfi -i color=s=8200x4400:d=0.04,format=gray -c:v png -compression_level 1"),
	}
	for want, file := range files {
		if got := convert(t, file).link.Media.Conversion.Fault; !strings.Contains(got, want) {
			t.Errorf("%q does not say %q", got, want)
		}
	}
}
