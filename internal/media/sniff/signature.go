package sniff

import (
	"encoding/binary"
	"regexp"
	"time"
)

const (
	oggPage    = "OggS\x00"
	ebmlHeader = "\x1a\x45\xdf\xa3"
	// flacStreamInfoSize is the length field of the block that every FLAC file starts with.
	flacStreamInfoSize = "\x00\x00\x22"
)

// These are GUIDs in ASF, the container of Windows Media.
const (
	asfHeader      = "\x30\x26\xb2\x75\x8e\x66\xcf\x11\xa6\xd9\x00\xaa\x00\x62\xce\x6c"
	asfAudioStream = "\x40\x9e\x69\xf8\x4d\x5b\xcf\x11\xa8\xfd\x00\x80\x5f\x5c\x44\x2b"
	asfVideoStream = "\xc0\xef\x19\xbc\x4d\x5b\xcf\x11\xa8\xfd\x00\x80\x5f\x5c\x44\x2b"
)

// identifyHead recognizes the formats for which the start of a file is enough.
func identifyHead(head []byte) Format {
	switch {
	case hasAt(head, 0, "RIFF", "RIFX", "RF64", "BW64") && hasAt(head, 8, "WAVE"):
		return Format{Type: "audio/wav", Ext: ".wav"}
	case hasAt(head, 0, "RIFF") && hasAt(head, 8, "AVI "):
		return Format{Type: "video/x-msvideo", Ext: ".avi"}
	case hasAt(head, 0, "FORM") && hasAt(head, 8, "AIFF", "AIFC"):
		return Format{Type: "audio/aiff", Ext: ".aiff"}
	case hasAt(head, 0, "caff\x00\x01"):
		return Format{Type: "audio/x-caf", Ext: ".caf"}
	case hasAt(head, 0, "fLaC") && hasAt(head, 5, flacStreamInfoSize):
		return Format{Type: "audio/flac", Ext: ".flac"}
	case hasAt(head, 0, "#!AMR\n", "#!AMR_MC1.0\n"):
		return Format{Type: "audio/amr", Ext: ".amr"}
	case hasAt(head, 0, "#!AMR-WB\n", "#!AMR-WB_MC1.0\n"):
		return Format{Type: "audio/amr-wb", Ext: ".awb"}
	case hasAt(head, 0, asfHeader):
		return identifyASF(head)
	case hasAt(head, 0, oggPage) && contains(head, "\x80theora", "OVP80", "\x01video\x00"):
		return Format{Type: "video/ogg", Ext: ".ogv"}
	case hasAt(head, 0, oggPage) && contains(head, "OpusHead", "\x01vorbis", "\x7fFLAC", "Speex   "):
		return Format{Type: "audio/ogg", Ext: ".ogg"}
	case hasAt(head, 0, ebmlHeader):
		return identifyMatroska(head)
	case isProgramStream(head):
		return Format{Type: "video/mpeg", Ext: ".mpg"}
	case isTransportStream(head):
		return Format{Type: "video/mp2t", Ext: ".ts"}
	}
	return identifyUntaggedAudio(head)
}

func identifyASF(head []byte) Format {
	if contains(head, asfAudioStream) && !contains(head, asfVideoStream) {
		return Format{Type: "audio/x-ms-wma", Ext: ".wma"}
	}
	return Format{Type: "video/x-ms-asf", Ext: ".wmv"}
}

// These match the codec IDs in the track entries of a Matroska file.
var (
	audioCodec = regexp.MustCompile(`A_(OPUS|VORBIS|AAC|FLAC|MPEG/|PCM/|E?AC3|ALAC|DTS)`)
	videoCodec = regexp.MustCompile(`V_(VP\d|AV1|MPEG|MS/|THEORA|FFV1|MJPEG|PRORES|QUICKTIME|REAL/|UNCOMPRESSED)`)
)

// identifyMatroska identifies an EBML file by the document type in its header.
func identifyMatroska(head []byte) Format {
	const maxHeaderSize = 128
	header := head[:min(len(head), maxHeaderSize)]
	audioOnly := audioCodec.Match(head) && !videoCodec.Match(head)
	switch {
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

// wavDuration returns how long a WAV file lasts, or 0 if it cannot tell. Recorders often leave the size of the data
// chunk at 0 or too large, and then the size of the file counts.
func wavDuration(head []byte, fileSize int64) time.Duration {
	const (
		firstChunk      = 12
		chunkHeaderSize = 8
		byteRateOffset  = 16  // from the start of the fmt chunk
		minByteRate     = 100 // Anything lower is not believable.
	)
	if !hasAt(head, 0, "RIFF") {
		return 0 // The other variants of WAV store their sizes differently.
	}

	var byteRate float64
	for offset := firstChunk; offset+byteRateOffset+4 <= len(head); {
		size := int64(binary.LittleEndian.Uint32(head[offset+4:]))
		switch {
		case hasAt(head, offset, "fmt "):
			byteRate = float64(binary.LittleEndian.Uint32(head[offset+byteRateOffset:]))
		case hasAt(head, offset, "data") && byteRate >= minByteRate:
			remaining := fileSize - int64(offset) - chunkHeaderSize
			if size == 0 || size > remaining {
				size = remaining
			}
			return time.Duration(float64(size) / byteRate * float64(time.Second))
		}
		padded := size + size%2
		offset += chunkHeaderSize + int(min(padded, HeadSize))
	}
	return 0
}
