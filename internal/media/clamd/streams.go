package clamd

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
)

const (
	tarBlock = 512
	// beyondAnyLimit is more than clamd scans of one file, whatever its settings.
	beyondAnyLimit = 2<<30 - 1
	// disguiseSize reaches past the offsets at which clamd looks for the types that it skips.
	disguiseSize = 256

	// The marker is the start of an animated cursor whose header has the wrong size, and nothing more. clamd's own
	// code reports that as markerName, whichever signatures it has.
	marker     = "RIFF\x00\x10\x00\x00ACONanih\x50\x00\x00\x00"
	markerName = "Heuristics.Exploit.W32.MS05-002"
	// markerSize is more than can be left of MaxScanSize when clamd has cut short the member before it.
	markerSize = 8 * tarBlock
	// markerOverhead is what beforeMarker adds to whole blocks.
	markerOverhead = markerSize + 4*tarBlock
)

// A stream is what clamd is sent. It can be read once.
type stream struct {
	io.Reader
	size int64
}

func streamOf(data []byte) stream {
	return stream{Reader: bytes.NewReader(data), size: int64(len(data))}
}

func zeros(n int64) stream {
	return stream{Reader: io.LimitReader(zeroReader{}, n), size: n}
}

type zeroReader struct{}

func (zeroReader) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func join(parts ...stream) stream {
	var readers []io.Reader
	var size int64
	for _, part := range parts {
		readers = append(readers, part.Reader)
		size += part.size
	}
	return stream{Reader: io.MultiReader(readers...), size: size}
}

func whole(content *io.SectionReader) stream {
	return stream{Reader: io.NewSectionReader(content, 0, content.Size()), size: content.Size()}
}

// mayBeIgnored reports whether clamd may skip a file for its type. The list of such types comes with its signatures
// and can change, so only the commonest formats are taken to be missing from it.
func mayBeIgnored(content *io.SectionReader) bool {
	buffer := make([]byte, disguiseSize)
	n, _ := content.ReadAt(buffer, 0) // A file that cannot be read fails its scan.
	head := string(buffer[:n])
	if strings.Contains(head, "/RGB \nID\n") {
		return true // clamd takes this for a picture from a PDF file, whatever comes before it.
	}
	isMP4 := n >= 8 && head[:2] == "\x00\x00" && head[4:8] == "ftyp"
	return !isMP4 && !hasPrefix(head, "RIFF", "\x1a\x45\xdf\xa3", zipMagic, "%PDF-") // The second is WebM.
}

func hasPrefix(s string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(s, prefix) })
}

// disguised returns a file behind some zeros, so that clamd takes it for plain data and searches all of it. This cannot
// replace the scan of the file as it is, because hashes no longer match, and its format is not unpacked.
func disguised(content *io.SectionReader) stream {
	return join(zeros(disguiseSize), whole(content))
}

// claimingSize returns a tiny archive whose one member claims to have a size.
func claimingSize(size int64) stream {
	return join(tarHeader(size), zeros(2*tarBlock))
}

// beforeMarker returns an archive of a stream and the marker.
func beforeMarker(content stream) stream {
	padded := join(streamOf([]byte(marker)), zeros(markerSize-int64(len(marker))))
	return join(tarMember(content), tarMember(padded), zeros(2*tarBlock))
}

func isMarker(err error) bool {
	found, ok := errors.AsType[*Error](err)
	return ok && found.Reason == Infected && found.Detail == markerName
}

func tarMember(content stream) stream {
	padding := (tarBlock - content.size%tarBlock) % tarBlock
	return join(tarHeader(content.size), content, zeros(padding))
}

func tarHeader(size int64) stream {
	var header bytes.Buffer
	// It fails only from a size of 8 GiB on.
	_ = tar.NewWriter(&header).WriteHeader(&tar.Header{Name: "cmmail", Size: size, Format: tar.FormatUSTAR})
	return streamOf(header.Bytes())
}
