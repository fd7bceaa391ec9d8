package cli

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/term"

	"cmmail/internal/text/units"
)

// Progress shows how far long work has got, on standard error. Short work shows nothing.
type Progress struct {
	verb     string
	next     time.Time
	terminal bool
	shown    bool
}

// NewProgress starts the clock.
func NewProgress(verb string) *Progress {
	return &Progress{verb: verb, next: time.Now().Add(time.Second), terminal: term.IsTerminal(int(os.Stderr.Fd()))}
}

// Show rewrites one line on a terminal, and elsewhere adds a line now and then.
func (p *Progress) Show(done, total int64) {
	if total == 0 || time.Now().Before(p.next) {
		return
	}
	line := fmt.Sprintf("%s: %s of %s (%d%%)", p.verb, units.Size(done), units.Size(total), 100*done/total)
	if p.terminal {
		fmt.Fprintf(os.Stderr, "\r%s\x1b[K", line)
		p.next, p.shown = time.Now().Add(200*time.Millisecond), true
	} else {
		fmt.Fprintln(os.Stderr, line)
		p.next = time.Now().Add(10 * time.Second)
	}
}

// End clears the line.
func (p *Progress) End() {
	if p.shown {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
	p.shown = false
}
