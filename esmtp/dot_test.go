package esmtp

import (
	"bufio"
	"io"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"
)

func awkwardText(r *rand.Rand, pieces ...string) string {
	var b strings.Builder
	for range r.IntN(12) {
		b.WriteString(pieces[r.IntN(len(pieces))])
	}
	return b.String()
}

func TestDotReaderEndsOnlyAtTheEnd(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		message, lineEnd := awkwardText(r, "\r", "\n", "\r\n", ".", "x")+"\r\n", "\n"
		if strict := r.IntN(2) == 0; strict {
			message, lineEnd = "x\n.x"+message, "\r\n"
		}
		var wire io.Reader = strings.NewReader(strings.ReplaceAll("\r\n"+message, lineEnd+".", lineEnd+"..")[2:] + ".\r\nQUIT")
		if r.IntN(2) == 0 {
			wire = iotest.OneByteReader(wire)
		}
		in := bufio.NewReaderSize(wire, 16)
		var dots io.Reader = newDotReader(in)
		if r.IntN(2) == 0 {
			dots = iotest.OneByteReader(dots)
		}
		got, err := io.ReadAll(dots)
		if rest, _ := io.ReadAll(in); err != nil || string(got) != message || string(rest) != "QUIT" {
			t.Fatalf("%q was read as %q, leaving %q: %v", message, got, rest, err)
		}
	}
}

func TestDotWriterNeverEndsEarly(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	laxEnd, bare := regexp.MustCompile(`(^|[\r\n])\.[\r\n]`), regexp.MustCompile(`(^|[^\r])\n|\r\.`)
	for range 5000 {
		message := awkwardText(r, "\r", "\n", "\r\n", ".", "x") + "\r\n"
		var wire strings.Builder
		d := &dotWriter{w: bufio.NewWriter(&wire), binary: r.IntN(2) == 0}
		cut := r.IntN(len(message))
		d.Write([]byte(message[:cut]))
		d.Write([]byte(message[cut:]))
		d.finishLine()
		d.w.Flush()
		got, err := io.ReadAll(newDotReader(bufio.NewReader(strings.NewReader(wire.String() + ".\r\n"))))
		if err != nil || laxEnd.MatchString(wire.String()) || (!d.binary && bare.Match(got)) || (!bare.MatchString(message) && string(got) != message) {
			t.Fatalf("%q was sent as %q", message, wire.String())
		}
	}
}
