package sniff

import (
	"bytes"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func identify(t *testing.T, data []byte) Format {
	t.Helper()
	format, err := Identify(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	if format.Type != "" && !Candidate(data[:min(len(data), HeadSize)]) {
		t.Errorf("%s, yet no candidate", format.Type)
	}
	return format
}

func encode(t *testing.T, name string, args ...string) []byte {
	t.Helper()
	out := filepath.Join(t.TempDir(), name)
	args = append([]string{"-v", "error", "-f", "lavfi", "-i", "testsrc=s=176x144:d=1", "-f", "lavfi", "-i", "sine=d=1"}, args...)
	if text, err := exec.Command(testenv.Tool(t, "ffmpeg"), append(args, out)...).CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg: %v\n%s", err, text)
	}
	return testenv.Read(t, out)
}

func TestWhatFFmpegWrites(t *testing.T) {
	for command, want := range map[string]string{
		"a.mp4": "video/mp4", "a.mp4 -vn": "audio/mp4", "a.mp4 -movflags frag_keyframe+empty_moov": "video/mp4",
		"a.mov": "video/quicktime", "a.3gp -c:a aac": "video/3gpp", "a.m4a -vn": "audio/mp4",
		"a.webm -c:v libvpx": "video/webm", "a.webm -vn": "audio/webm", "a.mkv": "video/x-matroska", "a.mka": "audio/x-matroska",
		"a.avi": "video/x-msvideo", "a.wmv": "video/x-ms-asf", "a.wma -vn": "audio/x-ms-wma",
		"a.ts": "video/mp2t", "a.m2ts": "video/mp2t", "a.mpg": "video/mpeg", "a.vob": "video/mpeg", "a.m2v": "video/mpeg",
		"a.ogv": "video/ogg", "a.ogg -vn": "audio/ogg", "a.opus": "audio/ogg", "a.oga": "audio/ogg",
		"a.mp3 -vn": "audio/mpeg", "a.mp3 -vn -id3v2_version 0": "audio/mpeg", "a.mp3 -vn -ar 8000": "audio/mpeg",
		"a.mp3 -vn -ar 22050": "audio/mpeg", "a.mp2": "audio/mpeg", "a.aac": "audio/aac", "a.aac -write_id3v2 1": "audio/aac",
		"a.wav": "audio/wav", "a.wav -rf64 always": "audio/wav", "a.aiff -vn": "audio/aiff", "a.aiff -vn -c:a pcm_alaw": "audio/aiff",
		"a.caf": "audio/x-caf", "a.flac -vn": "audio/flac",
		"a.avif -frames 1 -cpu-used 8": "", "a.gif": "", "a.webp": "", "a.jpg -frames 1": "",
	} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			words := strings.Fields(command)
			if got := identify(t, encode(t, words[0], words[1:]...)).Type; got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestAwkwardMedia(t *testing.T) {
	tag := append([]byte("ID3\x03\x00\x00\x00\x40\x00\x00"), make([]byte, 1<<20)...)
	mov := encode(t, "a.mov")
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"MP3 behind a megabyte of cover art": {append(tag, encode(t, "a.mp3", "-vn")...), "audio/mpeg"},
		"QuickTime without ftyp":             {mov[mov[3]:], "video/quicktime"},
		"recording cut before its index":     {mov[:len(mov)/2], "video/quicktime"},
		"capture that starts mid-packet":     {encode(t, "a.ts")[100:], "video/mp2t"},
	} {
		if got := identify(t, c.data).Type; got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
	for _, data := range [][]byte{mov, encode(t, "a.wav")} {
		if got := identify(t, data); (got.Duration - time.Second).Abs() > 50*time.Millisecond {
			t.Errorf("%s lasts %v, want 1s", got.Type, got.Duration)
		}
	}
}

func TestLookalikesAreNotMedia(t *testing.T) {
	noise := make([]byte, 1<<18)
	rand.NewChaCha8([32]byte{}).Read(noise)
	for name, head := range map[string]string{
		"HEIC":          "\x00\x00\x00\x18ftypheic\x00\x00\x00\x00mif1heic",
		"Canon raw":     "\x00\x00\x00\x18ftypcrx \x00\x00\x00\x01crx isom",
		"unknown brand": "\x00\x00\x00\x10ftypabcd\x00\x00\x00\x00",
		"UTF-16 text":   "\xff\xfe" + strings.Repeat("a\x00", 9000),
		"gene sequence": strings.Repeat("G", 20000),
		"text with ID3": "ID3 tags hold titles",
		"tagged zip":    "ID3\x03\x00\x00\x00\x00\x00\x02\x00\x00PK\x03\x04",
		"text with box": "The free press",
		"AMR in a word": "#!AMRun\n",
		"one sync word": "\xff\xfb\x90\x00",
		"Ogg of text":   "OggS\x00\x02",
		"other EBML":    "\x1a\x45\xdf\xa3\x42\x82\x83abc",
	} {
		if got := identify(t, append([]byte(head), noise...)); got.Type != "" {
			t.Errorf("%s: taken for %s", name, got.Type)
		}
	}
}

func TestRealRecordings(t *testing.T) {
	for name, want := range map[string]string{
		"amr-nb.amr": "audio/amr", "android-hevc*": "video/mp4", "android10-aac*": "audio/mp4",
		"chrome57*": "video/webm", "h263*": "video/3gpp", "iphone-voice*": "audio/mp4",
		"iphone14*": "video/quicktime", "iphone6s*": "video/quicktime", "mozilla*": "audio/ogg",
	} {
		data := testenv.Read(t, testenv.Corpus(t, "media/"+name)[0])
		if got := identify(t, data).Type; got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
		for n := range 200 {
			identify(t, data[:n])
		}
	}
}
