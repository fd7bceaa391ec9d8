package transcode

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/media/rendition"
	"cmmail/internal/testenv"
)

// describe gives the best rendition of each track.
func describe(set *rendition.Set) string {
	var words []string
	for _, t := range set.Tracks {
		if top := t.Renditions[len(t.Renditions)-1]; t.Kind == rendition.Video {
			words = append(words, fmt.Sprintf("%dx%d@%.4g", top.Width, top.Height, t.SampleRate()))
		} else {
			words = append(words, top.Name)
		}
	}
	return strings.Join(words, " ")
}

const (
	picture = "-f lavfi -i testsrc2=s=320x180:r=25:d=3 "
	tone    = "-f lavfi -i sine=440:d=3 "
	quick   = " -preset ultrafast "
)

func TestKindsOfFile(t *testing.T) {
	for _, c := range []struct {
		name, options, want string
		duration            float64
	}{
		{"index-last.mp4", picture + tone + quick + "-ac 2", "a128 320x180@25", 3},
		{"odd.webm", "-f lavfi -i testsrc=s=333x201:r=24000/1001:d=3 -c:v libvpx -deadline realtime", "332x200@23.98", 3},
		{"no-duration.webm", picture + tone + "-c:v libvpx -deadline realtime -c:a libopus -live 1", "a64 320x180@25", 3},
		{"variable.mp4", picture + "-vf select=lt(n\\,10)+not(mod(n\\,37)) -vsync vfr -bf 0" + quick, "320x180@30", 3},
		{"sixty.mkv", "-f lavfi -i testsrc2=s=320x180:r=60:d=3" + quick, "320x180@30", 3},
		{"one-frame.mp4", "-f lavfi -i testsrc2=s=320x180:r=1:d=1 " + tone + quick, "a64 320x180@5", 3},
		{"short-sound.mp4", picture + "-f lavfi -i sine=440:d=0.5" + quick, "a64 320x180@25", 3},
		{"wide-pixels.mpg", "-f lavfi -i testsrc2=s=352x288:r=25:d=3 " + tone + "-aspect 16:9 -c:v mpeg2video -flags +ilme+ildct -f vob", "a64 352x198@25", 3},
		{"late-start.ts", picture + tone + quick + "-c:v libx264 -output_ts_offset 5000", "a64 320x180@25", 3},
		{"old.avi", picture + tone, "a64 320x180@25", 3},
		{"old.wmv", picture + tone, "a64 320x180@25", 3.05},
		{"cover.mp3", tone + "-f lavfi -i color=s=64x64:d=0.04 -map 0 -map 1 -c:v mjpeg -disposition:v attached_pic", "a64", 3},
		{"cover.m4a", tone + "-f lavfi -i color=s=64x64:d=0.04 -map 0 -map 1 -c:v png -disposition:v attached_pic", "a64", 3},
		{"voicemail.wav", tone + "-ar 8000 -c:a libgsm_ms", "a40", 3},
		{"surround.flac", tone + "-ac 6", "a128", 3},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			r := convert(t, testenv.Read(t, testenv.FFmpeg(t, c.name, c.options)))
			r.checkWhole()
			if got := describe(r.Set); got != c.want || math.Abs(r.link.Media.Duration.Seconds()-c.duration) > 0.1 {
				t.Errorf("got %s, %v", got, r.link.Media.Duration)
			}
			if r.Track(rendition.Video) != nil && (r.Poster.Size == 0 || r.Poster.Size > maxPoster) {
				t.Errorf("the poster has %d bytes", r.Poster.Size)
			}
		})
	}
}

func near(got []byte, tolerance int, want ...int) bool {
	return slices.EqualFunc(got, want, func(a byte, b int) bool { return max(int(a)-b, b-int(a)) <= tolerance })
}

func TestPictureIsUprightAndHasNoLocation(t *testing.T) {
	t.Parallel()
	lying := testenv.FFmpeg(t, "lying.mp4", "-f lavfi -i color=red:s=320x360:d=1,pad=640:360:0:0:blue"+quick)
	source := testenv.Read(t, testenv.FFmpeg(t, "turned.mov", "-i "+lying+" -c copy -metadata location=+48.8577+002.2950/"))
	// The matrix of a quarter turn clockwise, as phones write it.
	matrix := bytes.Index(source, []byte("tkhd")) + 44
	copy(source[matrix:], "\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\xff\xff\x00\x00\x00\x00\x00\x00")
	r := convert(t, source)
	if got := r.frames()[:12]; describe(r.Set) != "360x640@25" || !near(got, 12, 255, 0, 0, 255, 0, 0, 0, 0, 255, 0, 0, 255) {
		t.Errorf("%s, with the corners %v", describe(r.Set), got)
	}
	for _, each := range r.Tracks[0].Renditions {
		if place := []byte("48.857"); !bytes.Contains(source, place) || bytes.Contains(r.file(each, each.Segments...), place) {
			t.Errorf("%s has the location, or the source has not", each.Name)
		}
	}
}

func TestColoursSurvive(t *testing.T) {
	const orange = "-f lavfi -i color=0xb06030:s=320x180:d=0.2,format=gbrp -vf zscale=tin=bt709:pin=bt709:"
	const hdr = "p=bt2020:m=bt2020nc:npl=203,format=yuv420p10le -colorspace bt2020nc -color_primaries bt2020 -color_trc "
	for name, options := range map[string]string{
		"bt601-full": "t=bt709:p=bt709:m=170m:r=full,format=yuv420p -colorspace smpte170m -color_range pc",
		"hlg":        "t=arib-std-b67:" + hdr + "arib-std-b67",
		"pq":         "t=smpte2084:" + hdr + "smpte2084",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := convert(t, testenv.Read(t, testenv.FFmpeg(t, "orange.mp4", orange+options+quick)))
			if got := r.frames()[:3]; !near(got, 5, 0xb0, 0x60, 0x30) {
				t.Errorf("got %x", got)
			}
		})
	}
}

func TestSoundAndPictureStayTogether(t *testing.T) {
	t.Parallel()
	// The picture turns white at 2.4 s. The sound starts late, and is silent until then.
	r := convert(t, testenv.Read(t, testenv.FFmpeg(t, "clap.mkv",
		"-f lavfi -i color=black:s=64x64:r=25:d=3,negate=enable='gte(t,2.4)' -itsoffset 0.4 -f lavfi -i aevalsrc='sin(3000*t)*gte(t,2)':d=2.6 -c:a flac"+quick)))
	white := float64(slices.IndexFunc(r.frames(), func(b byte) bool { return b > 128 })/12) / 25
	sound := r.Track(rendition.Audio).Renditions[1]
	loud := float64(slices.IndexFunc(decode(t, r.file(sound, sound.Segments...), "-ac 1 -f u8"), func(b byte) bool { return b > 200 })) / rendition.SoundRate
	levels, err := r.library.Read(r.link, r.Levels)
	check(t, err)
	level := float64(slices.IndexFunc(levels, func(b byte) bool { return b > 200 })) / rendition.LevelRate
	if white != 2.4 || math.Abs(loud-2.4) > 0.012 || math.Abs(level-2.4) > 0.021 {
		t.Errorf("white at %v s, loud at %v s, the levels rise at %v s", white, loud, level)
	}
}

func TestUndecodableSoundTrackIsPassedOver(t *testing.T) {
	t.Parallel()
	file := testenv.Read(t, testenv.FFmpeg(t, "two.mov", picture+tone+"-map 0 -map 1 -map 1 -c:a:0 pcm_alaw -ac:a:0 2 -c:a:1 aac"+quick))
	at := bytes.LastIndex(file, []byte("alaw"))
	copy(file[at:], "apac")
	r := convert(t, file)
	if r.checkWhole(); describe(r.Set) != "a64 320x180@25" {
		t.Error(describe(r.Set))
	}
}

func TestFileThatChangesShapeOrIsCutShort(t *testing.T) {
	t.Parallel()
	const clip = "-f lavfi -i color=white:r=25:d=3:s=%s -c:v libx264" + quick
	joined := slices.Concat(testenv.Read(t, testenv.FFmpeg(t, "a.ts", fmt.Sprintf(clip, "320x180"))),
		testenv.Read(t, testenv.FFmpeg(t, "b.ts", fmt.Sprintf(clip+"-output_ts_offset 3", "180x320"))))
	r := convert(t, joined)
	if r.checkWhole(); math.Abs(r.Duration-6) > 0.1 || r.frames()[12*70] < 240 || r.frames()[12*80] > 128 {
		t.Errorf("%v s, and no bars after the turn", r.Duration)
	}

	whole := testenv.Read(t, testenv.FFmpeg(t, "whole.mp4", picture+tone+quick+"-movflags faststart"))
	r = convert(t, whole[:len(whole)/2])
	if r.checkWhole(); r.Duration > 2 {
		t.Errorf("half of 3 s lasts %v s", r.Duration)
	}
}

func TestSoundOutlastsAChangeOfFormat(t *testing.T) {
	t.Parallel()
	// The second half is louder, has another size, and has two channels.
	r := convert(t, slices.Concat(
		testenv.Read(t, testenv.FFmpeg(t, "a.ts", "-f lavfi -i color=s=320x180:d=3 -f lavfi -i aevalsrc=0.2*sin(3000*t):d=3 -c:v libx264"+quick)),
		testenv.Read(t, testenv.FFmpeg(t, "b.ts", "-f lavfi -i color=s=160x90:d=3 -f lavfi -i aevalsrc=0.8*sin(3000*t)|0.8*sin(3000*t):d=3:s=32000 -c:v libx264 -output_ts_offset 3"+quick))))
	r.checkWhole()
	levels, err := r.library.Read(r.link, r.Levels)
	check(t, err)
	if quiet := levels[10:140]; slices.Min(quiet) < 40 || slices.Max(quiet) > 65 || slices.Min(levels[165:285]) < 180 {
		t.Errorf("the levels are %v", levels)
	}
	r = convert(t, testenv.Read(t, testenv.FFmpeg(t, "b.wav", "-f lavfi -i aevalsrc=0.8*sin(3000*t)|-0.8*sin(3000*t):d=1")))
	lowest := r.Tracks[0].Renditions[0]
	if peak := slices.Max(decode(t, r.file(lowest, lowest.Segments...), "-f u8")); peak < 200 {
		t.Errorf("channels that cancel each other peak at %d", peak)
	}
}

func TestSlidesGetAShortLadder(t *testing.T) {
	for rate, want := range map[ratio]string{20e3: "v180:100 v270:250 v1080:600", 8e6: "v180:100 v270:250 v360:550 v540:1200 v720:2200 v1080:4000"} {
		var got []string
		for _, r := range (&stream{Width: 1920, Height: 1080, BitRate: rate}).pictureLadder() {
			got = append(got, fmt.Sprintf("%s:%d", r.Name, r.Rate/1000))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("at %v bit/s: %v", rate, got)
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	t.Parallel()
	for want, file := range map[string][]byte{
		"damaged":              append([]byte("\x00\x00\x00\x14ftypisom\x00\x00\x00\x00isom"), make([]byte, 5000)...),
		"longer than 12 hours": testenv.Read(t, testenv.FFmpeg(t, "long.mkv", "-f lavfi -i color=s=16x16:r=1/30000:d=90000"+quick)),
		"too large":            testenv.Read(t, testenv.FFmpeg(t, "vast.mov", "-f lavfi -i color=s=9000x9000:d=0.04 -c:v png -pix_fmt monob")),
	} {
		if got := convert(t, file).link.Media.Conversion.Fault; !strings.Contains(got, want) {
			t.Errorf("%q does not say %q", got, want)
		}
	}
}
