package inbound

import (
	"bytes"
	"io"
	"strings"

	"cmmail/internal/mail/rewrite"
)

const (
	// maxLineEndRun is how many bytes of line ends in a row reach the DKIM verifier.
	maxLineEndRun = 8 << 10
	// maxComparisons is some fifty times what a long header with five signatures needs.
	maxComparisons = 5_000_000
)

// feedVerifier has a message copied to the DKIM verifier while it is read. A message that would keep the verifier
// busy for seconds is kept from it, and the verifier reports that as a permanent error.
func feedVerifier(verifier io.Writer, message *rewrite.Message) error {
	if comparisons(message.Header) > maxComparisons {
		return nil
	}
	return message.Tee(&blankLineLimiter{w: verifier})
}

// comparisons estimates the verifier's work. It goes through the whole header for each name that a signature lists.
func comparisons(header *rewrite.Header) int64 {
	var names int64
	for _, signature := range header.Values("DKIM-Signature") {
		names += int64(strings.Count(signature, ":"))
	}
	return names * int64(strings.Count(header.String(), "\n"))
}

// A blankLineLimiter shortens very long runs of blank lines. The DKIM verifier keeps such a run in memory, once for
// each signature, until it knows whether the message ends with it. There the run does not count, so it can be cut.
// Anywhere else, cutting it makes the signature fail, which is the safe outcome.
type blankLineLimiter struct {
	w   io.Writer
	run int // the CRs and LFs that were written since the last visible character
	// afterCR is set if the last byte that was written is a CR, whose LF must not be dropped.
	afterCR bool
}

func (l *blankLineLimiter) Write(p []byte) (int, error) {
	kept := p
	if l.mayOverrun(p) {
		kept = l.shorten(p)
	} else {
		l.countFinalRun(p)
	}
	if _, err := l.w.Write(kept); err != nil {
		return 0, err
	}
	return len(p), nil
}

// mayOverrun spares ordinary mail the work of shorten.
func (l *blankLineLimiter) mayOverrun(p []byte) bool {
	return l.run+countLineEnds(p) > maxLineEndRun
}

func countLineEnds(p []byte) int {
	return bytes.Count(p, []byte("\r")) + bytes.Count(p, []byte("\n"))
}

func (l *blankLineLimiter) countFinalRun(p []byte) {
	visible := len(bytes.TrimRight(p, " \t\r\n"))
	if visible > 0 {
		l.run = 0
	}
	l.run += countLineEnds(p[visible:])
	if len(p) > 0 {
		l.afterCR = p[len(p)-1] == '\r'
	}
}

// shorten returns p without the line ends that are past the limit.
func (l *blankLineLimiter) shorten(p []byte) []byte {
	kept := make([]byte, 0, len(p))
	for _, c := range p {
		switch c {
		case '\r', '\n':
			if l.run >= maxLineEndRun && (c == '\r' || !l.afterCR) {
				continue
			}
			l.run++
		case ' ', '\t':
		default:
			l.run = 0
		}
		kept = append(kept, c)
		l.afterCR = c == '\r'
	}
	return kept
}
