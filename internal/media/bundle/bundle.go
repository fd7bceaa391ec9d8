// Package bundle is the file in which a presentation is stored and downloaded: a zip
// archive with its recordings, slides and texts, its timeline, and SMIL for other players.
//
// Nothing is compressed, so each piece can be read in place.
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

const indexName = "timeline.json"

// An Index is what a bundle holds.
type Index struct {
	smil.Timeline
	Pieces []Piece `json:"pieces"` // one for each of the timeline's sources
}

// A Piece is one file of a bundle.
type Piece struct {
	smil.Source
	Name string `json:"name"`
	Type string `json:"type"`
	// Scans has, for each layer of a picture, the offset at which it ends.
	Scans []int64 `json:"scans,omitempty"`
	Text  string  `json:"text,omitempty"` // of a text

	offset, size int64
}

// In returns a piece's content. file is the bundle that its index was read from.
func (p Piece) In(file io.ReaderAt) *io.SectionReader {
	return io.NewSectionReader(file, p.offset, p.size)
}

// A Writer writes a bundle. The same pieces give the same bytes, so a presentation that is
// sent again is stored once.
type Writer struct {
	archive *zip.Writer
	pieces  []Piece
}

// NewWriter starts a bundle.
func NewWriter(w io.Writer) *Writer { return &Writer{archive: zip.NewWriter(w)} }

// Add adds the next piece. Its name must be plain, and is numbered to be unique.
func (w *Writer) Add(p Piece, content io.Reader) error {
	p.Name = fmt.Sprintf("%02d-%s", len(w.pieces)+1, p.Name)
	w.pieces = append(w.pieces, p)
	return w.write(p.Name, content)
}

func (w *Writer) write(name string, content io.Reader) error {
	entry, err := w.archive.CreateHeader(&zip.FileHeader{Name: name, Modified: time.Date(2000, 1, 1, 12, 0, 0, 0, time.UTC)})
	if err == nil {
		_, err = io.Copy(entry, content)
	}
	return err
}

// Finish ends the bundle.
func (w *Writer) Finish(line *smil.Timeline) error {
	index, err := json.Marshal(Index{*line, w.pieces})
	document := line.SMIL(func(source int) string { return url.PathEscape(w.pieces[source].Name) })
	return errors.Join(err, w.write("presentation.smil", bytes.NewReader(document)), w.write(indexName, bytes.NewReader(index)), w.archive.Close())
}

// Read returns a bundle's index.
func Read(file io.ReaderAt, size int64) (*Index, error) {
	archive, err := zip.NewReader(file, size)
	if err != nil {
		return nil, err
	}
	text, err := archive.Open(indexName)
	if err != nil {
		return nil, err
	}
	defer text.Close()
	index := &Index{}
	if err := json.NewDecoder(text).Decode(index); err != nil {
		return nil, err
	} else if len(index.Pieces) > len(archive.File) {
		return nil, errors.New("a presentation lacks some of its pieces")
	}
	for i := range index.Pieces {
		p, entry := &index.Pieces[i], archive.File[i]
		if p.offset, err = entry.DataOffset(); err != nil {
			return nil, err
		}
		p.size = int64(entry.UncompressedSize64)
	}
	return index, nil
}
