package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"cmmail/internal/text/units"
)

const (
	progressDelay    = time.Second // Work that takes less shows nothing.
	terminalInterval = 200 * time.Millisecond
	logInterval      = 10 * time.Second

	eraseToEndOfLine = "\x1b[K"
)

// Progress shows how far long work has got, on standard error.
type Progress struct {
	out      io.Writer
	terminal bool
	verb     string

	next     time.Time // when the next update is due
	onScreen bool      // whether the terminal has a line to erase
}

// NewProgress starts the clock. verb says what the work is, like "Copying".
func NewProgress(verb string) *Progress {
	return &Progress{
		out:      os.Stderr,
		terminal: term.IsTerminal(int(os.Stderr.Fd())),
		verb:     verb,
		next:     time.Now().Add(progressDelay),
	}
}

// Show reports that done of total bytes are finished. On a terminal it rewrites one line.
// Elsewhere it adds a line from time to time.
func (p *Progress) Show(done, total int64) {
	if total == 0 || time.Now().Before(p.next) {
		return
	}
	line := fmt.Sprintf("%s: %s of %s (%d%%)", p.verb, units.Size(done), units.Size(total), 100*done/total)
	if !p.terminal {
		fmt.Fprintln(p.out, line)
		p.next = time.Now().Add(logInterval)
		return
	}
	fmt.Fprint(p.out, "\r"+line+eraseToEndOfLine)
	p.onScreen = true
	p.next = time.Now().Add(terminalInterval)
}

// End erases the line from the terminal.
func (p *Progress) End() {
	if p.onScreen {
		fmt.Fprint(p.out, "\r"+eraseToEndOfLine)
		p.onScreen = false
	}
}
