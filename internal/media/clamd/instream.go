package clamd

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"
)

// This file speaks the INSTREAM command of clamd(8). The data goes in chunks, each behind its length, and a chunk of
// length 0 ends it. The z before the command makes it, and its answer, end with a zero byte.
const (
	instream   = "zINSTREAM\x00"
	lengthSize = 4
	chunkSize  = 128 << 10
	maxAnswer  = 512
)

const (
	// stallTimeout is how long clamd may take to accept a connection or a chunk, or to scan a probe.
	stallTimeout = 20 * time.Second
	// The scan of a file may take baseScanTime, which exceeds the usual MaxScanTime, and a second for each
	// slowestRate bytes.
	baseScanTime = 3 * time.Minute
	slowestRate  = 5 << 20
)

// scanStream returns no error if clamd answers OK. took is the time from the end of the stream to the answer.
func (s *Scanner) scanStream(ctx context.Context, content stream) (took time.Duration, err error) {
	return s.exchange(ctx, content, baseScanTime+time.Duration(content.size/slowestRate)*time.Second)
}

// scanProbe is scanStream for a few bytes of our own.
func (s *Scanner) scanProbe(ctx context.Context, probe stream) error {
	_, err := s.exchange(ctx, probe, stallTimeout)
	return err
}

func (s *Scanner) dial(ctx context.Context) (net.Conn, error) {
	dialer := net.Dialer{Timeout: stallTimeout}
	conn, err := dialer.DialContext(ctx, s.network, s.address)
	if err != nil {
		return nil, unavailable(err)
	}
	return conn, nil
}

func (s *Scanner) exchange(ctx context.Context, content stream, scanTime time.Duration) (time.Duration, error) {
	conn, err := s.dial(ctx)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()

	err = send(conn, content)
	if ReasonOf(err) == Unavailable {
		// clamd hangs up on a stream that is too long, and its answer says so. An OK would not be of the whole file.
		if answer := readAnswer(conn, time.Second); IsFinal(answer) {
			return 0, answer
		}
	}
	if err != nil {
		return 0, err
	}
	sent := time.Now()
	err = readAnswer(conn, scanTime)
	return time.Since(sent), err
}

func send(conn net.Conn, content stream) error {
	if err := write(conn, []byte(instream)); err != nil {
		return err
	}
	buffer := make([]byte, lengthSize+min(content.size, chunkSize))
	for left := content.size; left > 0; left -= chunkSize {
		chunk := buffer[:lengthSize+min(left, chunkSize)]
		binary.BigEndian.PutUint32(chunk, uint32(len(chunk)-lengthSize))
		if _, err := io.ReadFull(content, chunk[lengthSize:]); err != nil {
			return fmt.Errorf("reading the file for its scan: %w", err)
		}
		if err := write(conn, chunk); err != nil {
			return err
		}
	}
	return write(conn, make([]byte, lengthSize))
}

func write(conn net.Conn, data []byte) error {
	_ = conn.SetWriteDeadline(time.Now().Add(stallTimeout)) // It fails only if the write does too.
	if _, err := conn.Write(data); err != nil {
		return unavailable(fmt.Errorf("it stopped reading: %w", err))
	}
	return nil
}

func readAnswer(conn net.Conn, timeout time.Duration) error {
	answer, err := readLine(conn, timeout)
	if err != nil {
		return unavailable(err)
	}
	return parseAnswer(answer)
}

// readLine returns an answer without the zero byte that ends it.
func readLine(conn net.Conn, timeout time.Duration) (string, error) {
	_ = conn.SetReadDeadline(time.Now().Add(timeout)) // It fails only if the read does too.
	answer, err := bufio.NewReader(io.LimitReader(conn, maxAnswer)).ReadString(0)
	switch {
	case err != nil && answer != "":
		return "", fmt.Errorf("its answer %q does not end with a zero byte", answer)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return "", fmt.Errorf("it gave no answer within %v", timeout)
	case err != nil:
		return "", fmt.Errorf("it hung up without an answer: %w", err)
	}
	return strings.TrimSuffix(answer, "\x00"), nil
}

// parseAnswer returns nil for a clean stream, and for nothing else.
func parseAnswer(answer string) error {
	if answer == "stream: OK" {
		return nil
	}
	if strings.HasSuffix(answer, "ERROR") && strings.Contains(strings.ToLower(answer), "size limit") {
		return pastLimit("StreamMaxLength")
	}
	name, isFinding := strings.CutSuffix(strings.TrimPrefix(answer, "stream: "), " FOUND")
	if !isFinding {
		return unavailable(fmt.Errorf("it answered %q", answer))
	}

	// ExtendedDetectionInfo may add a hash and a size in brackets.
	name, _, _ = strings.Cut(strings.Map(printable, name), "(")
	if limit, isLimit := strings.CutPrefix(name, "Heuristics.Limits.Exceeded"); isLimit {
		if limit == "" {
			return pastLimit("MaxFileSize, MaxScanSize or MaxRecursion") // Older versions do not say which.
		}
		return pastLimit(strings.TrimPrefix(limit, "."))
	}
	return &Error{Reason: Infected, Detail: name}
}

func printable(r rune) rune {
	if r < ' ' || r > '~' {
		return '?'
	}
	return r
}
