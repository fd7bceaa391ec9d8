package esmtp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

var (
	// ErrUnanswered means that the whole message was sent and no reply came. The
	// server may or may not have it.
	ErrUnanswered = errors.New("no answer to the final dot")
	// ErrStale means that the connection was dead before the transaction began.
	ErrStale = errors.New("the connection is gone")
)

// A Message is the content of a transaction.
type Message struct {
	// Write produces the message. The final dot is sent only if it returns nil.
	Write func(io.Writer) error
	// Binary says that the bytes are not lines, so their line ends must not be corrected.
	Binary bool
	// Timeout, if set, replaces the target's until the final dot.
	Timeout time.Duration
}

const (
	// finalReplyGrace is how long a cancelled transaction still waits for the reply to its
	// final dot. Hanging up at that point is what causes duplicates.
	finalReplyGrace = 20 * time.Second
	// chunkSize is how many bytes are collected for one BDAT command.
	chunkSize = 1 << 20
)

// Send runs one transaction. For each recipient, it returns nil or what went wrong.
func (c *Client) Send(ctx context.Context, env Envelope, msg Message) []error {
	timeout := c.target.Timeout
	if msg.Timeout > 0 {
		timeout = msg.Timeout
	}
	c.socket.setTimeout(timeout)
	stopWatching := c.closeOnCancel(ctx)
	defer stopWatching()

	chunked := msg.Binary && c.has("CHUNKING")
	results, err := c.sendEnvelope(env, chunked)
	if err != nil || !slices.Contains(results, nil) {
		c.reset()
		return fillResults(results, err)
	}

	if err := c.sendContent(msg, chunked); err != nil {
		c.reset()
		return fillResults(results, err)
	}

	// This is the last moment at which cancelling takes the message back.
	if !stopWatching() {
		return fillResults(results, c.lost("DATA", ctx.Err()))
	}
	return c.finish(ctx, chunked, results)
}

// Check asks whether the server would take mail for the recipients, and sends none.
func (c *Client) Check(ctx context.Context, env Envelope) error {
	stopWatching := c.closeOnCancel(ctx)
	defer stopWatching()
	c.socket.setTimeout(c.target.Timeout)

	results, err := c.sendEnvelope(env, false)
	c.reset()
	return errors.Join(append(results, err)...)
}

// fillResults makes err the result of each recipient that has not failed already.
func fillResults(results []error, err error) []error {
	for i := range results {
		if results[i] == nil {
			results[i] = err
		}
	}
	return results
}

// reset abandons the transaction, so that the connection can take another.
func (c *Client) reset() {
	if c.broken {
		return
	}
	c.send("RSET")
	if _, err := c.expect("RSET", completed); err != nil {
		c.broken = true
	}
}

// sendContent sends the whole message, but not the line that ends it.
func (c *Client) sendContent(msg Message, chunked bool) error {
	if !chunked {
		return c.sendData(msg)
	}
	w := bufio.NewWriterSize(chunkWriter{client: c}, chunkSize)
	if err := msg.Write(w); err != nil {
		return err
	}
	return w.Flush()
}

func (c *Client) sendData(msg Message) error {
	c.send("DATA")
	if _, err := c.expect("DATA", intermediate); err != nil {
		return err
	}

	w := &dotWriter{w: c.out, binary: msg.Binary}
	writeErr := msg.Write(w)
	w.finishLine()
	if err := c.out.Flush(); err != nil {
		return c.explainHangUp(err)
	}
	if writeErr != nil {
		// The only way to take back a message after DATA is to hang up.
		c.broken = true
	}
	return writeErr
}

// explainHangUp returns the error for a message that could not be written. A server that refuses
// a message may say why and hang up before its end, so such a reply is preferred to writeErr.
func (c *Client) explainHangUp(writeErr error) error {
	c.socket.endReadsAt(time.Now().Add(time.Second))
	if _, err := c.readReply("the message", completed); isReply(err) {
		c.broken = true
		return err
	}
	return c.lost("DATA", writeErr)
}

// A chunkWriter sends each write as one BDAT chunk, and waits for its reply.
type chunkWriter struct {
	client *Client
}

func (w chunkWriter) Write(p []byte) (int, error) {
	w.client.send("BDAT %d", len(p))
	_, _ = w.client.out.Write(p) // expect reports a failure
	if _, err := w.client.expect("the message", completed); err != nil {
		return 0, err
	}
	return len(p), nil
}

// finish ends the message, and fills in the result of each recipient that the server accepted.
func (c *Client) finish(ctx context.Context, chunked bool, results []error) []error {
	stopWatching := context.AfterFunc(ctx, func() {
		c.socket.endReadsAt(time.Now().Add(finalReplyGrace))
	})
	defer stopWatching()
	c.socket.setTimeout(2 * c.target.Timeout) // RFC 5321 §4.5.3.2.6

	if chunked {
		c.send("BDAT 0 LAST")
	} else {
		c.send(".")
	}
	if !c.target.LMTP {
		return fillResults(results, c.finalReply())
	}

	// LMTP gives one reply for each recipient that it accepted.
	for i := range results {
		if results[i] == nil {
			results[i] = c.finalReply()
		}
	}
	return results
}

// finalReply reads one reply to the end of a message.
func (c *Client) finalReply() error {
	if c.broken {
		return ErrUnanswered
	}
	_, err := c.expect("the message", completed)
	if err != nil && !isReply(err) {
		return fmt.Errorf("%w: %w", ErrUnanswered, err)
	}
	return err
}
