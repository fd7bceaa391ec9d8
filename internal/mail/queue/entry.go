package queue

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"cmmail/internal/mail/rewrite"
)

// An Entry is a queued message, open for reading.
type Entry struct {
	ID string
	Envelope
	Skeleton io.ReaderAt
	States   []State // one for each recipient
	// LostLines says that the journal has lost lines to damage, now or earlier. A recipient may
	// then have got a mail of which their state knows nothing.
	LostLines bool
	// DamagedLines counts the journal's damaged lines. HasUncheckedLines says that it has any
	// line without a valid checksum. [Queue.RewriteJournal] ends both.
	DamagedLines      int
	HasUncheckedLines bool
	// ReceiptSent is set by [Queue.MarkReceiptSent].
	ReceiptSent bool

	file         *os.File
	skeletonSize int64
}

// Open reads an entry and its journal. If there is none, the error is [fs.ErrNotExist].
func (q *Queue) Open(id string) (*Entry, error) {
	// An operator can type the id, and must not reach another folder with it.
	if !filepath.IsLocal(id) || filepath.Base(id) != id {
		return nil, fs.ErrNotExist
	}
	e, err := q.open(id)
	q.noteReadable(id, err == nil || errors.Is(err, fs.ErrNotExist))
	return e, err
}

func (q *Queue) open(id string) (*Entry, error) {
	q.rekeying.RLock()
	defer q.rekeying.RUnlock()
	file, err := os.Open(q.path(id, entryExt))
	if err != nil {
		return nil, err
	}
	e := &Entry{ID: id, file: file}
	if err := q.read(e); err != nil {
		e.Close()
		return nil, fmt.Errorf("%s: %w", file.Name(), err)
	}
	return e, nil
}

func (q *Queue) read(e *Entry) error {
	content, err := q.decrypt(e.file)
	if err != nil {
		return err
	}
	var envelopeSize int64
	envelopeEnd := content.Size() - 8
	if err := binary.Read(io.NewSectionReader(content, envelopeEnd, 8), binary.BigEndian, &envelopeSize); err != nil {
		return fmt.Errorf("reading the envelope's length: %w", err)
	}
	e.Skeleton = content
	e.skeletonSize = envelopeEnd - envelopeSize

	envelope := io.NewSectionReader(content, e.skeletonSize, envelopeSize)
	stored := storedEnvelope{Envelope: &e.Envelope}
	if err := json.NewDecoder(envelope).Decode(&stored); err != nil {
		return fmt.Errorf("reading the envelope: %w", err)
	}
	if e.Format < 1 || e.Format > formatVersion {
		return fmt.Errorf("the entry has format %d, and this program reads up to format %d", e.Format, formatVersion)
	}
	e.Decisions, err = stored.unpack(e.Recipients)
	if err != nil {
		return fmt.Errorf("reading the envelope: %w", err)
	}
	return q.readStates(e)
}

func (q *Queue) readStates(e *Entry) error {
	j, err := q.readJournal(e.ID)
	if err != nil {
		return err
	}
	e.States = make([]State, len(e.Recipients))
	for i := range e.States {
		e.States[i] = j.states[i]
	}
	e.LostLines = j.marks[lostLines]
	e.ReceiptSent = j.marks[receiptSent]
	e.DamagedLines = j.damaged
	e.HasUncheckedLines = !j.isClean
	return nil
}

func (q *Queue) decrypt(file *os.File) (*io.SectionReader, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	return q.key.Decrypt(file, info.Size())
}

// Header returns the message's header as it was queued.
func (e *Entry) Header() (*rewrite.Header, error) {
	header, err := e.Layout.Header(e.Skeleton)
	if err != nil {
		return nil, fmt.Errorf("reading the header of %s: %w", e.ID, err)
	}
	return header, nil
}

// Verify reads the whole skeleton. [Queue.Open] notices damage only near the ends of the file.
func (e *Entry) Verify() error {
	if _, err := io.Copy(io.Discard, io.NewSectionReader(e.Skeleton, 0, e.skeletonSize)); err != nil {
		return fmt.Errorf("%s: %w", e.file.Name(), err)
	}
	return nil
}

// Close releases the entry's file.
func (e *Entry) Close() {
	_ = e.file.Close() // It was only read.
}
