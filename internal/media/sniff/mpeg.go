package sniff

import "bytes"

// MPEG streams have no signature worth the name, so each test here asks for a
// run of well-formed packets or frames.

// run is how many frames in a row make a stream.
const run = 4

// tagSize returns the length of the ID3v2 tag that opens b, or 0.
func tagSize(b []byte) int64 {
	if len(b) < 10 || !has(b, 0, "ID3") || b[3] < 2 || b[3] > 4 || (b[6]|b[7]|b[8]|b[9])&0x80 != 0 {
		return 0
	}
	size := 10 + (int64(b[6])<<21 | int64(b[7])<<14 | int64(b[8])<<7 | int64(b[9]))
	if hasFooter := b[5]&0x10 != 0; hasFooter {
		size += 10
	}
	return size
}

// afterTags identifies the audio behind ID3 tags, which may be stacked, and
// followed by padding or part of a frame.
func afterTags(f *file) Format {
	var off int64
	for range 8 {
		off += tagSize(f.at(off, 10))
	}
	b := f.at(off, 4*HeadSize)
	if format := byHead(b); format.Type != "" {
		return format
	}
	for i := range b {
		if format := framesAt(b[i:]); format.Type != "" {
			return format
		}
	}
	return Format{}
}

// audioFrames identifies untagged MP3 and AAC. Some encoders open with zeros.
func audioFrames(b []byte) Format {
	return framesAt(bytes.TrimLeft(b, "\x00"))
}

func framesAt(b []byte) Format {
	switch {
	case chained(b, adtsFrame):
		return Format{Type: "audio/aac", Ext: ".aac"}
	case chained(b, mpegFrame):
		return Format{Type: "audio/mpeg", Ext: ".mp3"}
	}
	return Format{}
}

// chained reports whether b opens with frames that each end where the next begins.
func chained(b []byte, frameSize func([]byte) int) bool {
	for range run {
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

// adtsFrame returns the size of an AAC frame (ISO 14496-3 §1.A.2), or 0.
func adtsFrame(b []byte) int {
	size := int(b[3]&3)<<11 | int(b[4])<<3 | int(b[5])>>5
	if rateIndex := b[2] >> 2 & 15; b[1]&0xf6 != 0xf0 || rateIndex > 12 || size < 7 {
		return 0
	}
	return size
}

// Bit rates in kbit/s by their index in a frame header.
var (
	mpeg1Layer2 = [16]int{0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384}
	mpeg1Layer3 = [16]int{0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320}
	mpeg2       = [16]int{0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160}
)

// mpegFrame returns the size of a layer II or III frame (ISO 11172-3 §2.4), or 0.
// Layer I is left out: nobody records it, and UTF-16 text looks like it.
func mpegFrame(b []byte) int {
	version, layer := b[1]>>3&3, 4-b[1]>>1&3
	rate := [4]int{44100, 48000, 32000}[b[2]>>2&3] >> [4]int{2, 0, 1, 0}[version]
	if b[1]&0xe0 != 0xe0 || version == 1 || (layer != 2 && layer != 3) || rate == 0 {
		return 0
	}
	bitRates, samples := mpeg2, 1152
	switch isMPEG1 := version == 3; {
	case isMPEG1 && layer == 2:
		bitRates = mpeg1Layer2
	case isMPEG1:
		bitRates = mpeg1Layer3
	case layer == 3:
		samples = 576
	}
	bitRate := bitRates[b[2]>>4] * 1000
	if bitRate == 0 {
		return 0
	}
	return samples/8*bitRate/rate + int(b[2]>>1&1)
}

// isProgramStream looks for a pack header with the marker bits of MPEG-2 or
// MPEG-1, or for the sequence header of a bare video stream.
func isProgramStream(b []byte) bool {
	return len(b) > 10 && (has(b, 0, "\x00\x00\x01\xba") && (b[4]&0xc4 == 0x44 || b[4]&0xf1 == 0x21) ||
		has(b, 0, "\x00\x00\x01\xb3") && b[10]&0x20 != 0 && contains(b, "\x00\x00\x01\xb8"))
}

// isTransportStream looks for packets of 188 bytes, or of 192 (camcorders) or
// 204. A capture may start in the middle of one.
func isTransportStream(b []byte) bool {
	for _, size := range []int{188, 192, 204} {
		for start := range min(size, len(b)) {
			if packetsAt(b[start:], size) {
				return true
			}
		}
	}
	return false
}

// packetsAt wants more than the sync byte, which is the letter G: one packet
// must start a table or a PES packet, and those hold a zero byte as no text does.
func packetsAt(b []byte, size int) bool {
	packets, starts := 0, false
	for ; len(b) >= 188; b = b[min(size, len(b)):] {
		if b[0] != 0x47 || b[3]&0x30 == 0 {
			return false
		}
		payload := 4
		if b[3]&0x20 != 0 {
			payload += 1 + int(b[4])
		}
		starts = starts || (b[1]&0xc0 == 0x40 && payload < 188 && b[payload] == 0)
		packets++
	}
	return starts && packets >= run
}
