package esmtp

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A Client is one connection to a server.
//
// It does not use go-smtp's client, which cannot fall back from STARTTLS, greets as "localhost"
// before it, and does not say whether a failure came before the final dot or after.
type Client struct {
	target     Target
	socket     *idleConn
	in         *bufio.Reader
	out        *bufio.Writer
	extensions map[string]string // the parameters of each EHLO keyword, all in upper case
	broken     bool              // the connection can take no more commands
	// greetedCMAware outlasts STARTTLS, because a server does not greet again.
	greetedCMAware bool
}

// WantsBulk reports whether the server says CMAWARE, in its greeting or as an EHLO keyword, and
// allows a message of that size.
func (c *Client) WantsBulk(size int64) bool {
	limit := c.MaxSize()
	return (c.greetedCMAware || c.has(cmAware)) && (limit == 0 || size <= limit)
}

// MaxSize returns the size limit that the server advertises, or 0.
func (c *Client) MaxSize() int64 {
	limit, _ := strconv.ParseInt(strings.TrimSpace(c.extensions["SIZE"]), 10, 64)
	return max(limit, 0)
}

// Notifies reports whether the server takes over the duty to send the delivery
// notices that a sender asked for (RFC 3461).
func (c *Client) Notifies() bool {
	return c.has("DSN")
}

// Name returns the server's name.
func (c *Client) Name() string {
	return c.target.Name
}

// Usable reports whether the connection can take another transaction.
func (c *Client) Usable() bool {
	return !c.broken
}

// Close sends QUIT, waits briefly for the reply, and closes the connection.
func (c *Client) Close() {
	if !c.broken {
		c.socket.setTimeout(time.Second)
		c.send("QUIT")
		_, _ = c.expect("QUIT", completed)
	}
	c.broken = true
	_ = c.socket.Close()
}

func (c *Client) has(extension string) bool {
	_, ok := c.extensions[extension]
	return ok
}

// setStream makes the client talk through stream, which is the socket or TLS over it.
func (c *Client) setStream(stream net.Conn) {
	c.in = bufio.NewReader(stream)
	c.out = bufio.NewWriterSize(stream, bufferSize)
}

// closeOnCancel closes the socket if ctx ends before stop is called. If it has, stop returns false.
func (c *Client) closeOnCancel(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = c.socket.Close() })
}

// A replyClass is the first digit of a reply code (RFC 5321 §4.2.1).
type replyClass int

const (
	completed    replyClass = 2
	intermediate replyClass = 3
)

// The limits on a reply that is received.
const (
	maxReplyLines = 100
	maxRemoteText = 700 // the bytes that an Error keeps
)

var (
	// replyLine has three groups: the code, the separator and the text.
	replyLine    = regexp.MustCompile(`^([2-5]\d\d)(?:([ -])(.*?))?\r?\n$`)
	statusPrefix = regexp.MustCompile(`^([245]\.\d{1,3}\.\d{1,3})(\s+|$)`)
)

// send buffers a command. The next expect flushes it, and reports any failure.
func (c *Client) send(format string, args ...any) {
	fmt.Fprintf(c.out, format+"\r\n", args...)
}

// expect flushes the buffered commands, and reads one reply as readReply does.
func (c *Client) expect(command string, want replyClass) ([]string, error) {
	if err := c.out.Flush(); err != nil {
		return nil, c.lost(command, err)
	}
	return c.readReply(command, want)
}

// readReply returns the text of each line of a reply of the wanted class. A negative reply is
// returned as an *Error, and any other failure breaks the connection. command is for errors.
func (c *Client) readReply(command string, want replyClass) ([]string, error) {
	c.socket.renew()
	code, lines, err := readReplyLines(c.in)
	if err != nil {
		return nil, c.lost(command, err)
	}
	if replyClass(code/100) == want {
		return lines, nil
	}
	if code < 400 {
		return nil, c.lost(command, fmt.Errorf("unexpected reply %d", code))
	}

	if code == 421 { // the server is closing the connection
		c.broken = true
	}
	refusal := &Error{Code: code, Remote: c.target.Name, Command: command}
	for i, line := range lines {
		if match := statusPrefix.FindStringSubmatch(line); match != nil {
			refusal.Status = match[1]
			lines[i] = line[len(match[0]):]
		}
	}
	refusal.Text = oneLine(strings.Join(lines, " "), maxRemoteText)
	return nil, refusal
}

// readReplyLines reads one reply, which has at least one line.
func readReplyLines(in *bufio.Reader) (code int, lines []string, err error) {
	for {
		raw, err := in.ReadSlice('\n')
		if err != nil {
			return 0, nil, err
		}
		match := replyLine.FindStringSubmatch(string(raw))
		if match == nil || len(lines) == maxReplyLines {
			return 0, nil, fmt.Errorf("not an SMTP reply: %.80q", raw)
		}

		lines = append(lines, match[3])
		if match[2] != "-" {
			code, err = strconv.Atoi(match[1])
			return code, lines, err
		}
	}
}

// lost marks the connection as broken, and returns err with the server and the command named.
func (c *Client) lost(command string, err error) error {
	c.broken = true
	return fmt.Errorf("lost %s at %s: %w", c.target.Name, command, err)
}
