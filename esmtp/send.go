package esmtp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"cmmail/internal/mail/address"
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
	// Binary says that the bytes are not lines, and must not be mended.
	Binary bool
	// Timeout, if set, replaces the target's until the final dot.
	Timeout time.Duration
}

// dotGrace is how long a cancelled transaction still waits for the answer to its
// final dot. Hanging up at that point is what causes duplicates.
const dotGrace = 20 * time.Second

// Send runs one transaction, and returns for each recipient nil or what went wrong.
func (c *Client) Send(ctx context.Context, env Envelope, msg Message) []error {
	results := make([]error, len(env.Recipients))
	settle := func(err error) []error {
		for i := range results {
			if results[i] == nil {
				results[i] = err
			}
		}
		return results
	}
	c.socket.setTimeout(c.target.Timeout)
	if msg.Timeout > 0 {
		c.socket.setTimeout(msg.Timeout)
	}
	keepOpen := context.AfterFunc(ctx, func() { _ = c.socket.Close() })
	defer keepOpen()

	chunked := msg.Binary && c.has("CHUNKING")
	if err := c.begin(env, chunked, results); err != nil || !slices.Contains(results, nil) {
		c.reset()
		return settle(err)
	}
	endMark, err := c.content(msg, chunked)
	if err == nil && !keepOpen() {
		err = c.lost("DATA", ctx.Err())
	}
	if err != nil {
		c.reset()
		return settle(err)
	}

	defer context.AfterFunc(ctx, func() { c.socket.endReadsAt(time.Now().Add(dotGrace)) })()
	c.socket.setTimeout(2 * c.target.Timeout) // RFC 5321 §4.5.3.2.6
	c.send("%s", endMark)
	if !c.target.LMTP {
		return settle(c.verdict())
	}
	for i := range results {
		if results[i] == nil {
			results[i] = c.verdict()
		}
	}
	return results
}

// Check asks whether the server would take mail for the recipients, and sends none.
func (c *Client) Check(ctx context.Context, env Envelope) error {
	defer context.AfterFunc(ctx, func() { _ = c.socket.Close() })()
	c.socket.setTimeout(c.target.Timeout)
	results := make([]error, len(env.Recipients))
	err := c.begin(env, false, results)
	c.reset()
	return errors.Join(append(results, err)...)
}

func (c *Client) verdict() error {
	if c.broken {
		return ErrUnanswered
	}
	_, err := c.expect("the message", 2)
	if _, answered := errors.AsType[*Error](err); err != nil && !answered {
		return fmt.Errorf("%w: %w", ErrUnanswered, err)
	}
	return err
}

func (c *Client) reset() {
	if !c.broken {
		c.send("RSET")
		_, err := c.expect("RSET", 2)
		c.broken = err != nil
	}
}

// begin sends MAIL and each RCPT, and notes refused recipients in results.
func (c *Client) begin(env Envelope, binary bool, results []error) error {
	needsUTF8 := env.UTF8 || !address.IsASCII(env.From) ||
		slices.ContainsFunc(env.Recipients, func(r Recipient) bool { return !address.IsASCII(r.Address) })
	useUTF8 := needsUTF8 && c.has("SMTPUTF8")
	spell := func(addr string) (string, error) {
		if ascii, ok := address.ToASCII(addr); useUTF8 {
			return addr, nil
		} else if ok {
			return ascii, nil
		}
		return "", Errorf(553, "5.6.7", "%s does not support SMTPUTF8, which the address %s needs", c.target.Name, addr)
	}
	from, err := spell(env.From)
	if err != nil {
		return err
	}
	c.send("MAIL FROM:<%s>%s", from, c.mailParams(env, useUTF8, binary))

	// Unread replies must fit the socket's buffers, or both sides would wait (RFC 2920 §3.1).
	window := 1
	if c.has("PIPELINING") {
		window = 50
	}
	const sender = -1
	unanswered := []int{sender}
	var senderErr error
	collect := func() {
		for _, i := range unanswered {
			switch {
			case c.broken && i != sender:
			case i == sender:
				if _, senderErr = c.expect("MAIL", 2); c.broken {
					senderErr = fmt.Errorf("%w: %w", ErrStale, senderErr)
				}
			default:
				if _, err := c.expect("RCPT", 2); senderErr == nil && c.broken {
					senderErr = err
				} else if senderErr == nil {
					results[i] = err
				}
			}
		}
		unanswered = nil
	}
	for i, rcpt := range env.Recipients {
		if len(unanswered) >= window {
			collect()
		}
		if senderErr != nil {
			return senderErr
		}
		var to string
		if to, results[i] = spell(rcpt.Address); results[i] == nil {
			c.send("RCPT TO:<%s>%s", to, c.rcptParams(rcpt))
			unanswered = append(unanswered, i)
		}
	}
	collect()
	return senderErr
}

// mailParams declares 8BITMIME whenever it may. A server without it is sent the
// same bytes: those still running take them, and converting breaks signatures.
func (c *Client) mailParams(env Envelope, useUTF8, binary bool) string {
	var b strings.Builder
	add := func(wanted bool, param string) {
		if wanted {
			b.WriteString(" " + param)
		}
	}
	binary = binary && c.has("BINARYMIME")
	add(c.has("SIZE") && env.Size > 0, fmt.Sprint("SIZE=", env.Size))
	add(binary, "BODY=BINARYMIME")
	add(!binary && c.has("8BITMIME"), "BODY=8BITMIME")
	add(useUTF8, "SMTPUTF8")
	add(c.Notifies() && env.Return != "", "RET="+env.Return)
	add(c.Notifies() && env.ID != "", "ENVID="+escapeParam(env.ID, "+%02X"))
	return b.String()
}

func (c *Client) rcptParams(rcpt Recipient) (params string) {
	if !c.Notifies() {
		return ""
	}
	if len(rcpt.Notify) > 0 {
		params = " NOTIFY=" + strings.Join(rcpt.Notify, ",")
	}
	switch {
	case rcpt.Original == "":
	case address.IsASCII(rcpt.Original):
		params += " ORCPT=rfc822;" + escapeParam(rcpt.Original, "+%02X")
	default:
		params += " ORCPT=utf-8;" + escapeParam(rcpt.Original, `\x{%02X}`) // RFC 6533 §3
	}
	return params
}

// escapeParam writes xtext (RFC 3461 §4) or its UTF-8 kin.
func escapeParam(s, format string) string {
	var b strings.Builder
	for _, r := range s {
		if r <= ' ' || r > '~' || r == '+' || r == '=' || r == '\\' {
			fmt.Fprintf(&b, format, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// content sends the message, and returns the line that will end it.
func (c *Client) content(msg Message, chunked bool) (endMark string, err error) {
	if chunked {
		w := bufio.NewWriterSize(writerFunc(c.chunk), 1<<20)
		if err = msg.Write(w); err == nil {
			err = w.Flush()
		}
		return "BDAT 0 LAST", err
	}
	c.send("DATA")
	if _, err := c.expect("DATA", 3); err != nil {
		return "", err
	}
	w := &dotWriter{w: c.out, binary: msg.Binary}
	err = msg.Write(w)
	w.finishLine()
	if sendErr := c.out.Flush(); sendErr != nil {
		// A server that refuses a message may say why and hang up before its end.
		c.socket.endReadsAt(time.Now().Add(time.Second))
		_, early := c.read("the message", 2)
		if _, refused := errors.AsType[*Error](early); refused {
			c.broken = true
			return "", early
		}
		return "", c.lost("DATA", sendErr)
	}
	// Only hanging up takes back a message that was begun.
	c.broken = err != nil
	return ".", err
}

func (c *Client) chunk(p []byte) (int, error) {
	c.send("BDAT %d", len(p))
	_, _ = c.out.Write(p)
	if _, err := c.expect("the message", 2); err != nil {
		return 0, err
	}
	return len(p), nil
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
