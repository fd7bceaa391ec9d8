// Package bundle writes and reads the file in which a presentation is stored and downloaded.
//
// A bundle is a zip archive. It holds the presentation's recordings, slides and texts, in the order of the timeline's
// sources, then a SMIL document for other players, and then the [Index] as JSON. Nothing is compressed, so each piece
// can be read in place.
package bundle

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"time"

	"cmmail/internal/media/smil"
)

// Type is the media type of a bundle. No other file in the store has it.
const Type = "application/zip"

const (
	smilName  = "presentation.smil"
	indexName = "timeline.json"
)

// modified is the date of every entry. It is fixed, so that a bundle does not depend on when it was written.
var modified = time.Date(2000, 1, 1, 12, 0, 0, 0, time.UTC)

// An Index says what a bundle holds.
type Index struct {
	smil.Timeline
	// Pieces has an entry for each of the timeline's sources.
	Pieces []Piece `json:"pieces"`
}

// A Piece is one recording, slide or text in a bundle.
type Piece struct {
	smil.Source
	Name string `json:"name"`
	Type string `json:"type"`
	// Scans has the offset at which each scan of a slide ends.
	Scans []int64 `json:"scans,omitempty"`
	// Text is the content of a text.
	Text string `json:"text,omitempty"`

	// Read sets these to the place of the content in the bundle.
	offset, size int64
}

// In returns the content of a piece. file is the bundle from which its index was read.
func (p Piece) In(file io.ReaderAt) *io.SectionReader {
	return io.NewSectionReader(file, p.offset, p.size)
}

// A Writer writes a bundle. The same pieces always give the same bytes, so a presentation that is sent twice is
// stored once.
type Writer struct {
	archive *zip.Writer
	pieces  []Piece
}

// NewWriter starts a bundle. Call [Writer.Add] for each source of the timeline in order, and then [Writer.Finish].
func NewWriter(w io.Writer) *Writer {
	return &Writer{archive: zip.NewWriter(w)}
}

// Add writes the next piece. Its name must be safe as a file name. Add numbers it, to make it unique.
func (w *Writer) Add(p Piece, content io.Reader) error {
	p.Name = fmt.Sprintf("%02d-%s", len(w.pieces)+1, p.Name)
	w.pieces = append(w.pieces, p)
	return w.writeEntry(p.Name, content)
}

// Finish writes the timeline and ends the archive. It does not close the underlying writer.
func (w *Writer) Finish(timeline *smil.Timeline) error {
	document := timeline.SMIL(func(source int) string { return url.PathEscape(w.pieces[source].Name) })
	if err := w.writeEntry(smilName, bytes.NewReader(document)); err != nil {
		return err
	}

	index, err := json.Marshal(Index{Timeline: *timeline, Pieces: w.pieces})
	if err != nil {
		return fmt.Errorf("encoding the bundle's index: %w", err)
	}
	if err := w.writeEntry(indexName, bytes.NewReader(index)); err != nil {
		return err
	}
	return w.archive.Close()
}

func (w *Writer) writeEntry(name string, content io.Reader) error {
	entry, err := w.archive.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Store, Modified: modified})
	if err != nil {
		return err
	}
	_, err = io.Copy(entry, content)
	return err
}

// Read returns the index of a bundle.
func Read(file io.ReaderAt, size int64) (*Index, error) {
	archive, err := zip.NewReader(file, size)
	if err != nil {
		return nil, fmt.Errorf("opening the bundle: %w", err)
	}
	index, err := readIndex(archive)
	if err != nil {
		return nil, fmt.Errorf("reading the bundle's index: %w", err)
	}
	if len(index.Pieces) > len(archive.File) {
		return nil, errors.New("a presentation lacks some of its pieces")
	}

	for i := range index.Pieces {
		entry := archive.File[i]
		offset, err := entry.DataOffset()
		if err != nil {
			return nil, fmt.Errorf("finding piece %d in the bundle: %w", i+1, err)
		}
		index.Pieces[i].offset = offset
		index.Pieces[i].size = int64(entry.UncompressedSize64)
	}
	return index, nil
}

func readIndex(archive *zip.Reader) (*Index, error) {
	entry, err := archive.Open(indexName)
	if err != nil {
		return nil, err
	}
	defer entry.Close()
	var index Index
	if err := json.NewDecoder(entry).Decode(&index); err != nil {
		return nil, err
	}
	return &index, nil
}
