package sniff

import (
	"encoding/binary"
	"iter"
	"math"
	"strings"
	"time"
)

// This file recognizes the ISO base media file format (ISO 14496-12), which MP4, QuickTime and 3GP use. So do HEIC,
// AVIF and some raw photos. A file is a tree of boxes, and its ftyp box lists the brands that it conforms to.

// These are prefixes of brands.
var (
	mediaBrands = []string{
		"iso", "mp4", "avc1", "qt  ", "M4A", "M4B", "M4P", "M4V", "3g", "dash", "MSNV", "XAVC", "mmp4", "f4v", "F4",
	}
	pictureBrands = []string{
		"hei", "hev", "mif", "msf1", "miaf", "avif", "avis", "avci", "avcs", "crx ", "jp2", "jpx", "jpm", "jxl",
	}
)

const (
	quickTimeBrand = "qt  "

	// These are offsets in the ftyp box. The compatible brands follow the minor version.
	majorBrandOffset   = 8
	minorVersionOffset = 12
	brandSize          = 4

	// maxBoxes bounds the search at each level of the tree, so that a crafted file costs little.
	maxBoxes = 256
)

// mayBeISO reports whether head starts an ISO or QuickTime file that is not a picture.
func mayBeISO(head []byte) bool {
	if !hasFtyp(head) {
		// Old QuickTime files start with one of these boxes instead.
		return hasAt(head, 4, "moov", "mdat", "wide", "free", "skip", "pnot")
	}
	plausibleSize := head[0] == 0
	return plausibleSize && !hasBrand(head, pictureBrands)
}

func hasFtyp(head []byte) bool {
	return hasAt(head, 4, "ftyp")
}

// hasBrand reports whether the major brand or any compatible brand starts with one of the prefixes.
func hasBrand(head []byte, prefixes []string) bool {
	if !hasFtyp(head) {
		return false
	}
	boxSize := int64(binary.BigEndian.Uint32(head))
	end := int(min(boxSize, int64(len(head))))
	for offset := majorBrandOffset; offset+brandSize <= end; offset += brandSize {
		if offset != minorVersionOffset && hasAt(head, offset, prefixes...) {
			return true
		}
	}
	return false
}

func majorBrand(head []byte) string {
	if !hasFtyp(head) || len(head) < majorBrandOffset+brandSize {
		return quickTimeBrand
	}
	return string(head[majorBrandOffset : majorBrandOffset+brandSize])
}

func identifyISO(f *file, head []byte) Format {
	m := f.readMovie()
	brand := majorBrand(head)
	if !m.hasVideo && !m.hasAudio {
		// A recording that was cut short has no moov box, but is media all the same. Only its brands can tell.
		if !hasBrand(head, mediaBrands) {
			return Format{}
		}
		m.hasVideo = brand != "M4A " && brand != "M4B "
	}

	is3GP := strings.HasPrefix(brand, "3g")
	switch {
	case is3GP && m.hasVideo:
		return Format{Type: "video/3gpp", Ext: ".3gp", Duration: m.duration}
	case is3GP:
		return Format{Type: "audio/3gpp", Ext: ".3gp", Duration: m.duration}
	case !m.hasVideo:
		return Format{Type: "audio/mp4", Ext: ".m4a", Duration: m.duration}
	case brand == quickTimeBrand:
		return Format{Type: "video/quicktime", Ext: ".mov", Duration: m.duration}
	}
	return Format{Type: "video/mp4", Ext: ".mp4", Duration: m.duration}
}

// A movie is what the moov box, which is the index of a file, says about it.
type movie struct {
	hasVideo bool
	hasAudio bool
	duration time.Duration
}

// readMovie returns the zero movie if the file has no moov box.
func (f *file) readMovie() movie {
	var m movie
	moov, found := f.find(box{end: f.size}, "moov")
	if !found {
		return m
	}
	for child := range f.children(moov) {
		if child.kind == "mvhd" {
			m.duration = movieDuration(f.read(child.start, mvhdPrefixSize))
			continue
		}
		hdlr, isTrack := f.find(child, "mdia", "hdlr")
		if !isTrack {
			continue
		}
		const handlerTypeOffset = 8
		handler := f.read(hdlr.start, handlerTypeOffset+4)
		m.hasVideo = m.hasVideo || hasAt(handler, handlerTypeOffset, "vide")
		m.hasAudio = m.hasAudio || hasAt(handler, handlerTypeOffset, "soun")
	}
	return m
}

// mvhdPrefixSize covers the duration in both versions of the mvhd box.
const mvhdPrefixSize = 32

// movieDuration reads the duration from the content of an mvhd box. It returns 0 if that is unknown.
func movieDuration(mvhd []byte) time.Duration {
	if len(mvhd) < mvhdPrefixSize {
		return 0
	}
	timescale := binary.BigEndian.Uint32(mvhd[12:])
	ticks := uint64(binary.BigEndian.Uint32(mvhd[16:]))
	if version := mvhd[0]; version == 1 { // Its times have 64 bits.
		timescale = binary.BigEndian.Uint32(mvhd[20:])
		ticks = binary.BigEndian.Uint64(mvhd[24:])
	}

	const unknown = math.MaxUint32
	if timescale == 0 || ticks >= unknown {
		return 0
	}
	return time.Duration(float64(ticks) / float64(timescale) * float64(time.Second))
}

// A box is one node of the file's tree.
type box struct {
	kind       string
	start, end int64 // the offsets of its content in the file
}

// children yields the boxes within parent, until one is malformed.
func (f *file) children(parent box) iter.Seq[box] {
	return func(yield func(box) bool) {
		offset := parent.start
		for range maxBoxes {
			child, ok := f.boxAt(offset, parent.end)
			if !ok || !yield(child) {
				return
			}
			offset = child.end
		}
	}
}

// boxAt reads the header of the box at an offset. The box must end by limit.
func (f *file) boxAt(offset, limit int64) (b box, ok bool) {
	const (
		shortHeader = 8
		longHeader  = 16
	)
	header := f.read(offset, longHeader)
	if len(header) < shortHeader {
		return box{}, false
	}

	size := int64(binary.BigEndian.Uint32(header))
	headerSize := int64(shortHeader)
	switch {
	case size == 0: // The box takes the rest of its parent.
		size = limit - offset
	case size == 1 && len(header) == longHeader: // The size has 64 bits, and follows the type.
		size = int64(binary.BigEndian.Uint64(header[shortHeader:]))
		headerSize = longHeader
	}
	if size < headerSize || size > limit-offset {
		return box{}, false
	}
	return box{kind: string(header[4:8]), start: offset + headerSize, end: offset + size}, true
}

// find follows a path of box kinds down from parent.
func (f *file) find(parent box, path ...string) (b box, found bool) {
	if len(path) == 0 {
		return parent, true
	}
	for child := range f.children(parent) {
		if child.kind == path[0] {
			return f.find(child, path[1:]...)
		}
	}
	return box{}, false
}
