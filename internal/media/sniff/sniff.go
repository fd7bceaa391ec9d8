// Package sniff tells audio and video from everything else, by content alone.
//
// [Candidate] looks at a file's start and says whether it is worth storing.
// [Identify] gives the verdict once the whole file can be read, because an MP4
// may keep its index at the end and an MP3 may open with megabytes of cover art.
//
// General-purpose sniffers will not do here. They take any ISO file for video
// (camera raw photos among them) and two bytes for an MP3, and the store must
// not become a host for such files.
package sniff

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"regexp"
	"time"
)

// HeadSize is how much of a file's start [Candidate] wants to see.
const HeadSize = 16 << 10

// A Format is what a file turned out to be.
type Format struct {
	Type     string        // media type; empty if the file is not audio or video
	Ext      string        // usual file name extension, with its dot
	Duration time.Duration // zero unless the container states it plainly
}

// Candidate reports whether a file that starts with head may be media.
func Candidate(head []byte) bool {
	return tagSize(head) > 0 || mayBeISO(head) || byHead(head).Type != ""
}

// Identify returns the format of a file. The error is one of reading only.
func Identify(r io.ReaderAt, size int64) (Format, error) {
	f := &file{r: r, size: size}
	var format Format
	switch head := f.at(0, HeadSize); {
	case tagSize(head) > 0:
		format = afterTags(f)
	case mayBeISO(head):
		format = identifyISO(f, head)
	default:
		if format = byHead(head); format.Ext == ".wav" {
			format.Duration = wavDuration(head, size)
		}
	}
	return format, f.err
}

// file remembers the first read error, so that parsers see only a short file.
type file struct {
	r    io.ReaderAt
	size int64
	err  error
}

func (f *file) at(off int64, n int) []byte {
	if f.err != nil || off < 0 || off >= f.size {
		return nil
	}
	p := make([]byte, min(int64(n), f.size-off))
	n, err := f.r.ReadAt(p, off)
	if err != nil && !errors.Is(err, io.EOF) {
		f.err = err
	}
	return p[:n]
}

// has reports whether b holds s at off.
func has(b []byte, off int, s string) bool {
	return len(b) >= off+len(s) && string(b[off:off+len(s)]) == s
}

func contains(b []byte, any ...string) bool {
	for _, s := range any {
		if bytes.Contains(b, []byte(s)) {
			return true
		}
	}
	return false
}

const (
	asfHeader      = "\x30\x26\xb2\x75\x8e\x66\xcf\x11\xa6\xd9\x00\xaa\x00\x62\xce\x6c"
	asfAudioStream = "\x40\x9e\x69\xf8\x4d\x5b\xcf\x11\xa8\xfd\x00\x80\x5f\x5c\x44\x2b"
	asfVideoStream = "\xc0\xef\x19\xbc\x4d\x5b\xcf\x11\xa8\xfd\x00\x80\x5f\x5c\x44\x2b"
)

// byHead knows the formats that a file's start settles.
func byHead(b []byte) Format {
	switch {
	case (has(b, 0, "RIFF") || has(b, 0, "RIFX") || has(b, 0, "RF64") || has(b, 0, "BW64")) && has(b, 8, "WAVE"):
		return Format{Type: "audio/wav", Ext: ".wav"}
	case has(b, 0, "RIFF") && has(b, 8, "AVI "):
		return Format{Type: "video/x-msvideo", Ext: ".avi"}
	case has(b, 0, "FORM") && (has(b, 8, "AIFF") || has(b, 8, "AIFC")):
		return Format{Type: "audio/aiff", Ext: ".aiff"}
	case has(b, 0, "caff\x00\x01"):
		return Format{Type: "audio/x-caf", Ext: ".caf"}
	case has(b, 0, "fLaC") && has(b, 5, "\x00\x00\x22"):
		return Format{Type: "audio/flac", Ext: ".flac"}
	case has(b, 0, "#!AMR\n") || has(b, 0, "#!AMR_MC1.0\n"):
		return Format{Type: "audio/amr", Ext: ".amr"}
	case has(b, 0, "#!AMR-WB\n") || has(b, 0, "#!AMR-WB_MC1.0\n"):
		return Format{Type: "audio/amr-wb", Ext: ".awb"}
	case has(b, 0, asfHeader) && contains(b, asfAudioStream) && !contains(b, asfVideoStream):
		return Format{Type: "audio/x-ms-wma", Ext: ".wma"}
	case has(b, 0, asfHeader):
		return Format{Type: "video/x-ms-asf", Ext: ".wmv"}
	case has(b, 0, "OggS\x00") && contains(b, "\x80theora", "OVP80", "\x01video\x00"):
		return Format{Type: "video/ogg", Ext: ".ogv"}
	case has(b, 0, "OggS\x00") && contains(b, "OpusHead", "\x01vorbis", "\x7fFLAC", "Speex   "):
		return Format{Type: "audio/ogg", Ext: ".ogg"}
	case has(b, 0, "\x1a\x45\xdf\xa3"):
		return matroska(b)
	case isProgramStream(b):
		return Format{Type: "video/mpeg", Ext: ".mpg"}
	case isTransportStream(b):
		return Format{Type: "video/mp2t", Ext: ".ts"}
	}
	return audioFrames(b)
}

// wavDuration goes by the bytes that are there: recorders leave the stated size wrong.
func wavDuration(head []byte, size int64) time.Duration {
	var rate float64 // bytes per second
	for off := 12; has(head, 0, "RIFF") && off+20 <= len(head); {
		length := int64(binary.LittleEndian.Uint32(head[off+4:]))
		if has(head, off, "fmt ") {
			rate = float64(binary.LittleEndian.Uint32(head[off+16:]))
		} else if has(head, off, "data") && rate >= 100 {
			if left := size - int64(off) - 8; length == 0 || length > left {
				length = left
			}
			return time.Duration(float64(length) / rate * float64(time.Second))
		}
		off += 8 + int(min(length+length%2, HeadSize))
	}
	return 0
}

// Codec ids, as they stand in a Matroska track entry.
var (
	audioCodec = regexp.MustCompile(`A_(OPUS|VORBIS|AAC|FLAC|MPEG/|PCM/|E?AC3|ALAC|DTS)`)
	videoCodec = regexp.MustCompile(`V_(VP\d|AV1|MPEG|MS/|THEORA|FFV1|MJPEG|PRORES|QUICKTIME|REAL/|UNCOMPRESSED)`)
)

func matroska(b []byte) Format {
	audioOnly := audioCodec.Match(b) && !videoCodec.Match(b)
	switch header := b[:min(len(b), 128)]; {
	case contains(header, "webm") && audioOnly:
		return Format{Type: "audio/webm", Ext: ".webm"}
	case contains(header, "webm"):
		return Format{Type: "video/webm", Ext: ".webm"}
	case contains(header, "matroska") && audioOnly:
		return Format{Type: "audio/x-matroska", Ext: ".mka"}
	case contains(header, "matroska"):
		return Format{Type: "video/x-matroska", Ext: ".mkv"}
	}
	return Format{}
}
