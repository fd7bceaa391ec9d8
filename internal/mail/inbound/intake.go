package inbound

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

const (
	// memoryAllowance is how many bytes the structure of a message may take while its sender sets the pace. That is
	// enough for a header of 20 KB, or for a hundred parts.
	memoryAllowance = 128 << 10
	// maxTurnWait is well inside the ten minutes that a client waits for the reply to a message.
	maxTurnWait = 2 * time.Minute
)

// An intake reads one message from a client, and bounds the memory that the client can hold by stopping halfway.
//
// A parsed header or part takes many times the size of its text. So once a message has used up its allowance, the
// rest of it goes unparsed into an encrypted file. When all of it is there, and its turn has come, the reading goes on
// from the file. Defer close.
type intake struct {
	ctx    context.Context
	store  *storage.Store
	turns  *turns
	sender string // whose turn the message takes

	source  io.Reader
	used    int
	file    *storage.Upload // nil within the allowance
	reader  *storage.Reader
	hasTurn bool
}

func (a *Acceptor) newIntake(ctx context.Context, t *turns, sender string, r io.Reader) *intake {
	return &intake{ctx: ctx, store: a.Store, turns: t, sender: sender, source: &headerLimiter{r: r}}
}

func (in *intake) Read(p []byte) (int, error) {
	return in.source.Read(p)
}

// meter is a [rewrite.Meter].
func (in *intake) meter(size int) error {
	if in.hasTurn {
		return nil
	}
	in.used += size
	if in.used <= memoryAllowance {
		return nil
	}
	if err := in.saveRest(); err != nil {
		return fmt.Errorf("saving a complex message: %w", err)
	}
	if err := in.awaitTurn(); err != nil {
		return err
	}

	reader, err := in.file.Open()
	if err != nil {
		return fmt.Errorf("reading a complex message back: %w", err)
	}
	in.reader = reader
	in.source = reader
	return nil
}

func (in *intake) saveRest() error {
	file, err := in.store.NewUpload()
	if err != nil {
		return err
	}
	in.file = file
	_, err = io.Copy(file, in.source)
	return errors.Join(err, file.Close())
}

func (in *intake) awaitTurn() error {
	ctx, cancel := context.WithTimeout(in.ctx, maxTurnWait)
	defer cancel()
	if err := in.turns.take(ctx, in.sender); err != nil {
		return esmtp.Errorf(451, "4.3.2", "Too many messages with a large header or many parts, try again later")
	}
	in.hasTurn = true
	return nil
}

func (in *intake) close() {
	if in.reader != nil {
		_ = in.reader.Close() // It was only read.
	}
	if in.file != nil {
		in.file.Discard()
	}
	if in.hasTurn {
		in.turns.release(in.sender)
	}
}

// A headerLimiter fails as soon as a header is surely too large, so that one without an end is not saved first.
type headerLimiter struct {
	r     io.Reader
	size  int
	line  []byte // the start of the current line, as far as it tells whether the line is empty
	ended bool
}

func (l *headerLimiter) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	for i := 0; i < n && !l.ended; i++ {
		l.size++
		if p[i] == '\n' {
			l.ended = len(l.line) == 0 || string(l.line) == "\r"
			l.line = l.line[:0]
		} else if len(l.line) < len("\r\n") {
			l.line = append(l.line, p[i])
		}
	}
	if l.size > config.MaxHeaderSize+len("\r\n") {
		return 0, rewrite.ErrHeaderTooLarge
	}
	return n, err
}
