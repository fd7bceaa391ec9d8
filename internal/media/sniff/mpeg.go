package sniff

import "bytes"

// This file recognizes MP3, AAC, and MPEG program and transport streams. Their signatures are too short to rely on,
// so most tests ask for several well-formed frames or packets in a row.

// minRun is how many frames or packets in a row make a stream.
const minRun = 4

const id3HeaderSize = 10

// id3TagSize returns the size of the ID3v2 tag that b starts with, or 0.
func id3TagSize(b []byte) int64 {
	if len(b) < id3HeaderSize || !hasAt(b, 0, "ID3") {
		return 0
	}
	if version := b[3]; version < 2 || version > 4 {
		return 0
	}

	// The size is in four bytes of seven bits each.
	var size int64
	for _, digit := range b[6:id3HeaderSize] {
		if digit >= 0x80 {
			return 0
		}
		size = size<<7 | int64(digit)
	}
	if hasFooter := b[5]&0x10 != 0; hasFooter {
		size += id3HeaderSize
	}
	return id3HeaderSize + size
}

// identifyAfterID3 identifies the audio behind ID3 tags. There may be several tags, and they may be followed by
// padding or by part of a frame.
func identifyAfterID3(f *file) Format {
	const maxTags = 8
	var offset int64
	for range maxTags {
		offset += id3TagSize(f.read(offset, id3HeaderSize))
	}

	b := f.read(offset, 4*HeadSize)
	if format := identifyHead(b); format.Type != "" {
		return format
	}
	for i := range b {
		if format := identifyFrames(b[i:]); format.Type != "" {
			return format
		}
	}
	return Format{}
}

// identifyUntaggedAudio identifies MP3 and AAC without a tag. Some encoders start a file with zeros.
func identifyUntaggedAudio(b []byte) Format {
	return identifyFrames(bytes.TrimLeft(b, "\x00"))
}

func identifyFrames(b []byte) Format {
	switch {
	case startsWithFrames(b, adtsFrameSize):
		return Format{Type: "audio/aac", Ext: ".aac"}
	case startsWithFrames(b, mpegFrameSize):
		return Format{Type: "audio/mpeg", Ext: ".mp3"}
	}
	return Format{}
}

// startsWithFrames reports whether b starts with minRun frames, each of which begins where the last one ends.
// frameSize gets at least six bytes, the first of which is 0xff.
func startsWithFrames(b []byte, frameSize func(header []byte) int) bool {
	for range minRun {
		if len(b) < 6 || b[0] != 0xff {
			return false
		}
		size := frameSize(b)
		if size == 0 {
			return false
		}
		b = b[min(size, len(b)):]
	}
	return true
}

// adtsFrameSize returns the size of an AAC frame (ISO 14496-3 §1.A.2), or 0 if the header is not valid.
func adtsFrameSize(header []byte) int {
	const (
		headerSize         = 7
		maxSampleRateIndex = 12
	)
	hasSync := header[1]&0xf6 == 0xf0
	sampleRateIndex := header[2] >> 2 & 0xf
	size := int(header[3]&3)<<11 | int(header[4])<<3 | int(header[5])>>5
	if !hasSync || sampleRateIndex > maxSampleRateIndex || size < headerSize {
		return 0
	}
	return size
}

// These are the codes of the versions of MPEG audio in a frame header. Code 1 is reserved.
const (
	mpeg25 = 0
	mpeg2  = 2
	mpeg1  = 3
)

// sampleRates are in Hz, by the version and by their index in a frame header. They are 0 where either is reserved.
var sampleRates = [4][4]int{
	mpeg1:  {44100, 48000, 32000},
	mpeg2:  {22050, 24000, 16000},
	mpeg25: {11025, 12000, 8000},
}

// These are bit rates in kbit/s, by their index in a frame header. They are 0 where the index names no rate.
var (
	mpeg1Layer2Rates = [16]int{0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384}
	mpeg1Layer3Rates = [16]int{0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320}
	mpeg2Rates       = [16]int{0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160}
)

// mpegFrameSize returns the size of a frame of layer II or III (ISO 11172-3 §2.4), or 0 if the header is not valid.
// Layer I is left out, because nobody records it and UTF-16 text looks like it.
func mpegFrameSize(header []byte) int {
	hasSync := header[1]&0xe0 == 0xe0
	version := header[1] >> 3 & 3
	layer := 4 - (header[1] >> 1 & 3)
	bitRateIndex := header[2] >> 4
	sampleRate := sampleRates[version][header[2]>>2&3]
	padding := int(header[2] >> 1 & 1)
	if !hasSync || sampleRate == 0 || (layer != 2 && layer != 3) {
		return 0
	}

	kilobits := mpeg2Rates[bitRateIndex]
	samples := 1152
	switch {
	case version == mpeg1 && layer == 2:
		kilobits = mpeg1Layer2Rates[bitRateIndex]
	case version == mpeg1:
		kilobits = mpeg1Layer3Rates[bitRateIndex]
	case layer == 3:
		samples = 576
	}
	if kilobits == 0 {
		return 0
	}
	return samples/8*kilobits*1000/sampleRate + padding
}

// isProgramStream reports whether b starts an MPEG program stream, or a bare MPEG video stream.
func isProgramStream(b []byte) bool {
	const (
		packHeader      = "\x00\x00\x01\xba"
		sequenceHeader  = "\x00\x00\x01\xb3"
		groupOfPictures = "\x00\x00\x01\xb8"
	)
	if len(b) <= 10 {
		return false
	}
	if hasAt(b, 0, packHeader) {
		hasMPEG2Markers := b[4]&0xc4 == 0x44
		hasMPEG1Markers := b[4]&0xf1 == 0x21
		return hasMPEG2Markers || hasMPEG1Markers
	}
	hasMarker := b[10]&0x20 != 0
	return hasAt(b, 0, sequenceHeader) && hasMarker && contains(b, groupOfPictures)
}

const tsPacketSize = 188

// isTransportStream reports whether b is an MPEG transport stream. Camcorders add 4 bytes to each packet, and
// broadcasts 16. A capture may start in the middle of a packet.
func isTransportStream(b []byte) bool {
	for _, stride := range []int{tsPacketSize, tsPacketSize + 4, tsPacketSize + 16} {
		for start := range min(stride, len(b)) {
			if isAllPackets(b[start:], stride) {
				return true
			}
		}
	}
	return false
}

// isAllPackets reports whether b has a transport stream packet every stride bytes. The sync byte is the letter G, so
// it alone proves little. One packet must also start a table or a PES packet, with a zero byte that no text has.
func isAllPackets(b []byte, stride int) bool {
	const (
		syncByte      = 0x47
		hasAdaptation = 0x20
		hasPayload    = 0x10
	)
	packets := 0
	sawStart := false
	for len(b) >= tsPacketSize {
		if b[0] != syncByte || b[3]&(hasAdaptation|hasPayload) == 0 {
			return false
		}
		payload := 4
		if b[3]&hasAdaptation != 0 {
			payload += 1 + int(b[4])
		}
		startsUnit := b[1]&0xc0 == 0x40 // The start flag is set, and the error flag is not.
		if startsUnit && payload < tsPacketSize && b[payload] == 0 {
			sawStart = true
		}
		packets++
		b = b[min(stride, len(b)):]
	}
	return sawStart && packets >= minRun
}
