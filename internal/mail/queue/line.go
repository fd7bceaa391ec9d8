package queue

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

// An event is one line of a journal: a recipient's new state, or a mark on the whole entry.
type event struct {
	Recipient int `json:"recipient"`
	State
	Mark mark `json:"mark,omitempty"`
}

// A mark is a lasting fact about an entry.
type mark string

const (
	// lostLines outlasts the damaged lines that a rewrite has dropped.
	lostLines mark = "lost lines"
	// lostEntry says that a repair has reported the entry as damaged.
	lostEntry mark = "lost entry"
	// receiptSent says that the sender's receipt has been queued.
	receiptSent mark = "receipt sent"
)

// event names a recipient who does not exist, so that a reader of format 1 skips the line.
func (m mark) event() event {
	return event{Recipient: -1, Mark: m}
}

// A lineKind says how far a line of a journal can be trusted.
type lineKind int

const (
	checkedLine   lineKind = iota
	uncheckedLine          // of format 1, which has no checksums
	tornLine               // cut short by a crash or a full disk, and so never reported as written
	damagedLine
)

// checksumSize is the length of the result of [checksumField].
const checksumSize = len(`,"crc":"12345678"}`)

// checksumField returns the last field of a line, and the brace that closes it. It covers the
// bytes before it and the entry's id, so a line that strays into another journal is not valid.
func checksumField(id string, fields []byte) []byte {
	sum := crc32.Update(crc32.ChecksumIEEE([]byte(id)), crc32.IEEETable, fields)
	return fmt.Appendf(nil, `,"crc":"%08x"}`, sum)
}

func formatLines(id string, events []event) ([]byte, error) {
	var lines []byte
	for _, e := range events {
		object, err := json.Marshal(e)
		if err != nil {
			return nil, fmt.Errorf("encoding a journal line: %w", err)
		}
		fields := bytes.TrimSuffix(object, []byte("}"))
		lines = append(lines, fields...)
		lines = append(lines, checksumField(id, fields)...)
		lines = append(lines, '\n')
	}
	return lines, nil
}

func parseLine(id string, line []byte) (event, lineKind) {
	fields := line[:max(0, len(line)-checksumSize)]
	if !bytes.Equal(line[len(fields):], checksumField(id, fields)) {
		return parseUnchecked(line)
	}
	var e event
	if err := json.Unmarshal(line, &e); err != nil {
		return event{}, damagedLine
	}
	return e, checkedLine
}

// parseUnchecked accepts only what format 1 can have written. That excludes any line with a
// checksum, even if the name of that field is damaged.
func parseUnchecked(line []byte) (event, lineKind) {
	var e struct {
		Recipient *int `json:"recipient"`
		State
	}
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&e)
	// A line whose last quotation mark is damaged looks unfinished too, but has its closing brace.
	if errors.Is(err, io.ErrUnexpectedEOF) && line[0] == '{' && line[len(line)-1] != '}' {
		return event{}, tornLine
	}
	if err != nil || decoder.InputOffset() < int64(len(line)) || e.Recipient == nil {
		return event{}, damagedLine
	}

	isStatus := slices.Contains([]Status{Waiting, Delivered, Failed}, e.Status)
	isForm := slices.Contains([]Form{"", Links, Bulk}, e.Form)
	if !isStatus || !isForm {
		return event{}, damagedLine
	}
	return event{Recipient: *e.Recipient, State: e.State}, uncheckedLine
}
