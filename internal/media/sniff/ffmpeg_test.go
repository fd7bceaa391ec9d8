package sniff

import (
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// encode returns a second of video and audio in several formats. Each is a file name, which may be followed by
// options. One run of ffmpeg writes them all, because starting it takes longer than the encoding does.
func encode(t *testing.T, formats ...string) map[string][]byte {
	t.Helper()
	dir := t.TempDir()
	args := strings.Fields("-v error -f lavfi -i testsrc=s=176x144:d=1 -f lavfi -i sine=d=1")
	paths := map[string]string{}
	for i, format := range formats {
		name, options, _ := strings.Cut(format, " ")
		paths[format] = filepath.Join(dir, strconv.Itoa(i)+name)
		args = append(args, strings.Fields(options)...)
		args = append(args, paths[format])
	}
	if messages, err := exec.Command(testenv.Tool(t, "ffmpeg"), args...).CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg: %v\n%s", err, messages)
	}

	files := map[string][]byte{}
	for format, path := range paths {
		files[format] = testenv.Read(t, path)
	}
	return files
}

func TestWhatFFmpegWrites(t *testing.T) {
	formatsByType := map[string][]string{
		"video/mp4":        {"a.mp4", "a.mp4 -movflags frag_keyframe+empty_moov"},
		"audio/mp4":        {"a.mp4 -vn", "a.m4a -vn"},
		"video/quicktime":  {"a.mov"},
		"video/3gpp":       {"a.3gp -c:a aac"},
		"video/webm":       {"a.webm -c:v libvpx"},
		"audio/webm":       {"a.webm -vn"},
		"video/x-matroska": {"a.mkv"},
		"audio/x-matroska": {"a.mka"},
		"video/x-msvideo":  {"a.avi"},
		"video/x-ms-asf":   {"a.wmv"},
		"audio/x-ms-wma":   {"a.wma -vn"},
		"video/mp2t":       {"a.ts", "a.m2ts"},
		"video/mpeg":       {"a.mpg", "a.vob", "a.m2v"},
		"video/ogg":        {"a.ogv"},
		"audio/ogg":        {"a.ogg -vn", "a.opus", "a.oga"},
		"audio/mpeg": {
			"a.mp3 -vn", "a.mp3 -vn -id3v2_version 0", "a.mp3 -vn -ar 8000", "a.mp3 -vn -ar 22050", "a.mp2",
		},
		"audio/aac":   {"a.aac", "a.aac -write_id3v2 1"},
		"audio/wav":   {"a.wav", "a.wav -rf64 always"},
		"audio/aiff":  {"a.aiff -vn", "a.aiff -vn -c:a pcm_alaw"},
		"audio/x-caf": {"a.caf"},
		"audio/flac":  {"a.flac -vn"},
		"":            {"a.avif -frames 1 -cpu-used 8", "a.gif", "a.webp", "a.jpg -frames 1"},
	}
	var all []string
	for _, formats := range formatsByType {
		all = append(all, formats...)
	}
	files := encode(t, all...)

	for want, formats := range formatsByType {
		for _, format := range formats {
			if got := identify(t, files[format]).Type; got != want {
				t.Errorf("%s: got %q, want %q", format, got, want)
			}
		}
	}
}

func TestAwkwardMedia(t *testing.T) {
	files := encode(t, "a.mov", "a.mp3 -vn", "a.ts", "a.wav")
	mov := files["a.mov"]
	ftypSize := mov[3]
	largeTag := append([]byte("ID3\x03\x00\x00\x00\x40\x00\x00"), make([]byte, 1<<20)...)
	tests := map[string]struct {
		data []byte
		want string
	}{
		"MP3 behind a megabyte of cover art": {data: append(largeTag, files["a.mp3 -vn"]...), want: "audio/mpeg"},
		"QuickTime without ftyp":             {data: mov[ftypSize:], want: "video/quicktime"},
		"recording cut before its index":     {data: mov[:len(mov)/2], want: "video/quicktime"},
		"capture that starts mid-packet":     {data: files["a.ts"][100:], want: "video/mp2t"},
	}
	for name, test := range tests {
		if got := identify(t, test.data).Type; got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}

	for _, name := range []string{"a.mov", "a.wav"} {
		if got := identify(t, files[name]).Duration; (got - time.Second).Abs() > 50*time.Millisecond {
			t.Errorf("%s lasts %v, want 1s", name, got)
		}
	}
}
