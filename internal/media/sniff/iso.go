package sniff

import (
	"encoding/binary"
	"iter"
	"slices"
	"strings"
	"time"
)

// Brands are matched by prefix. The others list pictures, which share the container.
var (
	mediaBrands   = []string{"iso", "mp4", "avc1", "qt  ", "M4A", "M4B", "M4P", "M4V", "3g", "dash", "MSNV", "XAVC", "mmp4", "f4v", "F4"}
	pictureBrands = []string{"hei", "hev", "mif", "msf1", "miaf", "avif", "avis", "avci", "avcs", "crx ", "jp2", "jpx", "jpm", "jxl"}
)

// maxBoxes bounds the search of each level, so that a crafted file costs little.
const maxBoxes = 256

// mayBeISO reports whether head opens an ISO 14496-12 or QuickTime file that is
// not a picture. Old QuickTime files have no ftyp box.
func mayBeISO(head []byte) bool {
	if has(head, 4, "ftyp") {
		return head[0] == 0 && !hasBrand(head, pictureBrands)
	}
	return len(head) >= 8 && slices.Contains([]string{"moov", "mdat", "wide", "free", "skip", "pnot"}, string(head[4:8]))
}

func hasBrand(head []byte, prefixes []string) bool {
	if !has(head, 4, "ftyp") {
		return false
	}
	end := int(min(int64(binary.BigEndian.Uint32(head)), int64(len(head))))
	for off := 8; off+4 <= end; off += 4 {
		isVersion := off == 12
		if !isVersion && slices.ContainsFunc(prefixes, func(p string) bool { return has(head, off, p) }) {
			return true
		}
	}
	return false
}

func identifyISO(f *file, head []byte) Format {
	var video, audio bool
	var duration time.Duration
	whole := box{end: f.size}
	if moov, ok := f.find(whole, "moov"); ok {
		for child := range f.boxes(moov) {
			if child.kind == "mvhd" {
				duration = movieDuration(f.at(child.start, 32))
			} else if hdlr, ok := f.find(child, "mdia", "hdlr"); ok {
				handler := f.at(hdlr.start, 12)
				video = video || has(handler, 8, "vide")
				audio = audio || has(handler, 8, "soun")
			}
		}
	}
	brand := "qt  "
	if has(head, 4, "ftyp") && len(head) >= 12 {
		brand = string(head[8:12])
	}
	if !video && !audio {
		// A recording that was cut short has no index, but is media all the same.
		if !hasBrand(head, mediaBrands) {
			return Format{}
		}
		video = brand != "M4A " && brand != "M4B "
	}
	switch {
	case strings.HasPrefix(brand, "3g") && video:
		return Format{"video/3gpp", ".3gp", duration}
	case strings.HasPrefix(brand, "3g"):
		return Format{"audio/3gpp", ".3gp", duration}
	case !video:
		return Format{"audio/mp4", ".m4a", duration}
	case brand == "qt  ":
		return Format{"video/quicktime", ".mov", duration}
	}
	return Format{"video/mp4", ".mp4", duration}
}

// movieDuration reads an mvhd box.
func movieDuration(b []byte) time.Duration {
	if len(b) < 32 {
		return 0
	}
	scale, ticks := binary.BigEndian.Uint32(b[12:]), uint64(binary.BigEndian.Uint32(b[16:]))
	if b[0] == 1 {
		scale, ticks = binary.BigEndian.Uint32(b[20:]), binary.BigEndian.Uint64(b[24:])
	}
	const unknown = 1<<32 - 1
	if scale == 0 || ticks >= unknown {
		return 0
	}
	return time.Duration(float64(ticks) / float64(scale) * float64(time.Second))
}

// A box is one node of the file; start and end bound its content.
type box struct {
	kind       string
	start, end int64
}

func (f *file) boxes(parent box) iter.Seq[box] {
	return func(yield func(box) bool) {
		off := parent.start
		for range maxBoxes {
			b := f.at(off, 16)
			if len(b) < 8 {
				return
			}
			size, header := int64(binary.BigEndian.Uint32(b)), int64(8)
			switch {
			case size == 0:
				size = parent.end - off
			case size == 1 && len(b) == 16:
				size, header = int64(binary.BigEndian.Uint64(b[8:])), 16
			}
			if size < header || size > parent.end-off || !yield(box{string(b[4:8]), off + header, off + size}) {
				return
			}
			off += size
		}
	}
}

// find follows a path of box kinds down from parent.
func (f *file) find(parent box, path ...string) (box, bool) {
	if len(path) == 0 {
		return parent, true
	}
	for child := range f.boxes(parent) {
		if child.kind == path[0] {
			return f.find(child, path[1:]...)
		}
	}
	return box{}, false
}
