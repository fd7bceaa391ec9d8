package sniff

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// identify also checks that Candidate lets through whatever Identify accepts.
func identify(t *testing.T, data []byte) Format {
	t.Helper()
	format, err := Identify(bytes.NewReader(data), int64(len(data)))
	testenv.Check(t, err)
	if format.Type != "" && !Candidate(data[:min(len(data), HeadSize)]) {
		t.Errorf("a file of the type %s is no candidate", format.Type)
	}
	return format
}

func bigEndian(n int) string {
	return string(binary.BigEndian.AppendUint32(nil, uint32(n)))
}

func isoBox(kind string, content ...string) string {
	joined := strings.Join(content, "")
	return bigEndian(8+len(joined)) + kind + joined
}

func ftyp(brand string) string {
	return isoBox("ftyp", brand, bigEndian(0))
}

func track(handler string) string {
	return isoBox("trak", isoBox("mdia", isoBox("hdlr", zeros(8), handler)))
}

func zeros(n int) string {
	return strings.Repeat("\x00", n)
}

// frames returns minRun frames or packets of the given size.
func frames(header string, size int) string {
	return strings.Repeat(header+zeros(size-len(header)), minRun)
}

func TestSignatures(t *testing.T) {
	const id3Tag = "ID3\x04\x00\x00\x00\x00\x00\x03abc"
	mp3 := frames("\xff\xfb\x90\x00", 417)
	longBox := bigEndian(1) + "mdat" + bigEndian(0) + bigEndian(20) + "data"
	tests := map[string]struct{ data, want string }{
		"empty":                {},
		"MP4":                  {data: ftyp("isom") + isoBox("moov", track("soun"), track("vide")), want: "video/mp4"},
		"MP4 of audio":         {data: ftyp("isom") + isoBox("moov", track("soun")), want: "audio/mp4"},
		"a box of 64-bit size": {data: ftyp("isom") + longBox + isoBox("moov", track("soun")), want: "audio/mp4"},
		"3GP of audio":         {data: ftyp("3gp4") + isoBox("moov", track("soun")), want: "audio/3gpp"},
		"QuickTime, no ftyp":   {data: isoBox("wide") + isoBox("moov", track("vide")), want: "video/quicktime"},
		"M4A without an index": {data: ftyp("M4A "), want: "audio/mp4"},
		"animated AVIF":        {data: ftyp("avis") + isoBox("moov", track("vide"))},
		"WebM":                 {data: ebmlHeader + "webm A_OPUS V_VP9", want: "video/webm"},
		"WebM of audio":        {data: ebmlHeader + "webm A_OPUS", want: "audio/webm"},
		"WMA":                  {data: asfHeader + asfAudioStream, want: "audio/x-ms-wma"},
		"Opus":                 {data: oggPage + "OpusHead", want: "audio/ogg"},
		"AMR-WB":               {data: "#!AMR-WB\n", want: "audio/amr-wb"},
		"MP3":                  {data: mp3, want: "audio/mpeg"},
		"MP3 after zeros":      {data: zeros(50) + mp3, want: "audio/mpeg"},
		"MP3 after two tags":   {data: id3Tag + id3Tag + "junk" + mp3, want: "audio/mpeg"},
		"too few MP3 frames":   {data: mp3[417:]},
		"AAC":                  {data: frames("\xff\xf1\x50\x80\x04\x00", 32), want: "audio/aac"},
		"transport stream":     {data: frames("\x47\x40\x00\x10", 188), want: "video/mp2t"},
		"camcorder's stream":   {data: frames("time\x47\x40\x00\x10", 192), want: "video/mp2t"},
	}
	for name, test := range tests {
		if got := identify(t, []byte(test.data)).Type; got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
		// No prefix of a file may cause a panic.
		for n := range min(len(test.data), 200) {
			identify(t, []byte(test.data[:n]))
		}
	}
}

func TestDuration(t *testing.T) {
	movie := func(mvhd string) []byte {
		return []byte(ftyp("isom") + isoBox("moov", isoBox("mvhd", mvhd, zeros(20)), track("vide")))
	}
	const (
		wavHeaderSize = 44
		wavByteRate   = 16_000
	)
	wav := testenv.WAV(wavHeaderSize+2*wavByteRate, 1)
	tests := map[string]struct {
		data []byte
		want time.Duration
	}{
		"mvhd version 0":   {data: movie(zeros(12) + bigEndian(600) + bigEndian(1800)), want: 3 * time.Second},
		"mvhd version 1":   {data: movie("\x01" + zeros(19) + bigEndian(2) + zeros(7) + "\x08"), want: 4 * time.Second},
		"unknown duration": {data: movie(zeros(12) + bigEndian(600) + "\xff\xff\xff\xff")},
		"WAV":              {data: wav, want: 2 * time.Second},
		"truncated WAV":    {data: wav[:wavHeaderSize+wavByteRate], want: time.Second},
	}
	for name, test := range tests {
		if got := identify(t, test.data).Duration; got != test.want {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

type unreadable struct{}

func (unreadable) ReadAt([]byte, int64) (int, error) {
	return 0, io.ErrClosedPipe
}

func TestReadErrorIsReported(t *testing.T) {
	if _, err := Identify(unreadable{}, 100); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

func TestLookalikesAreNotMedia(t *testing.T) {
	noise := make([]byte, 1<<18)
	rand.NewChaCha8([32]byte{}).Read(noise)
	heads := map[string]string{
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
	}
	for name, head := range heads {
		if got := identify(t, append([]byte(head), noise...)); got.Type != "" {
			t.Errorf("%s: taken for %s", name, got.Type)
		}
	}
}

func TestRealRecordings(t *testing.T) {
	types := map[string]string{
		"amr-nb.amr":     "audio/amr",
		"android-hevc*":  "video/mp4",
		"android10-aac*": "audio/mp4",
		"chrome57*":      "video/webm",
		"h263*":          "video/3gpp",
		"iphone-voice*":  "audio/mp4",
		"iphone14*":      "video/quicktime",
		"iphone6s*":      "video/quicktime",
		"mozilla*":       "audio/ogg",
	}
	for pattern, want := range types {
		data := testenv.Read(t, testenv.Corpus(t, "media/"+pattern)[0])
		if got := identify(t, data).Type; got != want {
			t.Errorf("%s: got %q, want %q", pattern, got, want)
		}
		for n := range 200 {
			identify(t, data[:n])
		}
	}
}
