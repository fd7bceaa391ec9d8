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

// awkwardMessage returns a short message that is made of line ends and dots.
func awkwardMessage(r *rand.Rand) string {
	pieces := []string{"\r", "\n", "\r\n", ".", "x"}
	var message strings.Builder
	for range r.IntN(12) {
		message.WriteString(pieces[r.IntN(len(pieces))])
	}
	return message.String() + "\r\n"
}

// stuffDots doubles each dot at the start of a message, or after lineEnd.
func stuffDots(message, lineEnd string) string {
	return strings.ReplaceAll("\r\n"+message, lineEnd+".", lineEnd+"..")[len("\r\n"):]
}

// sometimesByBytes returns reader, or half the time one that gives a byte at a time.
func sometimesByBytes(r *rand.Rand, reader io.Reader) io.Reader {
	if r.IntN(2) == 0 {
		return iotest.OneByteReader(reader)
	}
	return reader
}

func TestDotReaderEndsOnlyAtTheEnd(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		message := awkwardMessage(r)
		lineEnd := "\n"
		if r.IntN(2) == 0 {
			// This client shows at the start that it doubles dots only after CRLF.
			message = "x\n.x" + message
			lineEnd = "\r\n"
		}

		wire := strings.NewReader(stuffDots(message, lineEnd) + ".\r\nQUIT")
		in := bufio.NewReaderSize(sometimesByBytes(r, wire), 16)
		got, err := io.ReadAll(sometimesByBytes(r, newDotReader(in)))
		rest, _ := io.ReadAll(in)
		if err != nil || string(got) != message || string(rest) != "QUIT" {
			t.Fatalf("%q was read as %q, leaving %q: %v", message, got, rest, err)
		}
	}
}

func TestDotWriterNeverEndsEarly(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	laxEnd := regexp.MustCompile(`(^|[\r\n])\.[\r\n]`)
	bareLineEnd := regexp.MustCompile(`(^|[^\r])\n|\r\.`)
	for range 5000 {
		message := awkwardMessage(r)
		var wire strings.Builder
		d := &dotWriter{w: bufio.NewWriter(&wire), binary: r.IntN(2) == 0}
		cut := r.IntN(len(message))
		d.Write([]byte(message[:cut]))
		d.Write([]byte(message[cut:]))
		d.finishLine()
		d.w.Flush()

		sent := wire.String()
		got, err := io.ReadAll(newDotReader(bufio.NewReader(strings.NewReader(sent + finalDot))))
		switch {
		case err != nil || laxEnd.MatchString(sent):
			t.Fatalf("%q was sent as %q, which may end early: %v", message, sent, err)
		case !d.binary && bareLineEnd.Match(got):
			t.Fatalf("%q was sent as %q, with a bare line end", message, sent)
		case !bareLineEnd.MatchString(message) && string(got) != message:
			t.Fatalf("%q was sent as %q, which changes it", message, sent)
		}
	}
}

func TestLinesCostNoAllocation(t *testing.T) {
	lines := []byte(strings.Repeat("some text.\r\n..and a dot\r\n", 1000) + finalDot)
	wire := strings.NewReader("")
	sent := string(lines)
	in := bufio.NewReader(wire)
	out := bufio.NewWriter(io.Discard)
	buffer := make([]byte, 4096)

	allocs := testing.AllocsPerRun(5, func() {
		wire.Reset(sent)
		reader := dotReader{in: in, last: crlf}
		for !reader.done {
			reader.Read(buffer)
		}
		writer := dotWriter{w: out}
		writer.Write(lines)
	})
	if allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
}
