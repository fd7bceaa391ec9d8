package integration

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
)

// A script decides how a sink answers each step of a session. A step is a command line, "connect",
// "body" (the message has begun to arrive) or "." (its end). msg is the transaction so far.
//
// A script returns an SMTP reply, hang, drop, or "" for the usual reply. It runs with the sink locked.
type script func(step string, msg message) string

const (
	hang = "hang" // The sink stops answering, but stays connected.
	drop = "drop" // The sink closes the connection.
)

// replies returns a script that always gives these replies to these steps.
func replies(byStep map[string]string) script {
	return func(step string, _ message) string {
		return byStep[step]
	}
}

// replyOnce returns a script that gives a reply to the first step that begins with prefix.
func replyOnce(prefix, reply string) script {
	done := false
	return func(step string, _ message) string {
		if done || !strings.HasPrefix(step, prefix) {
			return ""
		}
		done = true
		return reply
	}
}

// A sink is an SMTP server that keeps what it receives, and can be told to misbehave.
// It shares no code with cmmta.
type sink struct {
	t    testing.TB
	addr string

	mu          sync.Mutex
	keywords    []string
	script      script
	messages    []message
	connections int
	listener    net.Listener
	open        []net.Conn
}

// newSink starts a sink that advertises some EHLO keywords besides PIPELINING and 8BITMIME.
func newSink(t testing.TB, keywords ...string) *sink {
	return newSinkAt(t, freeAddress(), keywords...)
}

func newSinkAt(t testing.TB, addr string, keywords ...string) *sink {
	s := &sink{t: t, addr: addr, keywords: append(keywords, "PIPELINING", "8BITMIME")}
	s.up()
	t.Cleanup(s.down)
	return s
}

// up starts listening.
func (s *sink) up() {
	var listener net.Listener
	waitFor(s.t, s.addr+" to be free", func() bool {
		listener, _ = net.Listen("tcp", s.addr)
		return listener != nil
	})
	s.listener = listener
	go acceptAll(listener, s.serve)
}

// acceptAll serves each connection in a goroutine of its own, until the listener is closed.
func acceptAll(listener net.Listener, serve func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go serve(conn)
	}
}

// down stops listening, and closes all connections.
func (s *sink) down() {
	s.listener.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.open {
		conn.Close()
	}
}

// on sets the script. With nil, the sink accepts everything.
func (s *sink) on(script script) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.script = script
}

// advertise replaces the EHLO keywords.
func (s *sink) advertise(keywords ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keywords = keywords
}

func (s *sink) received() []message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.messages)
}

func (s *sink) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.messages)
}

// clear discards the messages received so far.
func (s *sink) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.messages = nil
}

// connected returns the number of connections that there have been.
func (s *sink) connected() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.connections
}

// to returns the messages for a recipient.
func (s *sink) to(rcpt string) []message {
	return slices.DeleteFunc(s.received(), func(msg message) bool { return !slices.Contains(msg.to, rcpt) })
}

// wait waits for the first message for a recipient, and returns it.
func (s *sink) wait(rcpt string) message {
	s.t.Helper()
	waitFor(s.t, "mail for "+rcpt, func() bool { return len(s.to(rcpt)) > 0 })
	return s.to(rcpt)[0]
}

// next calls cause, and returns the message that a recipient gets after that.
func (s *sink) next(rcpt string, cause func()) message {
	s.t.Helper()
	before := len(s.to(rcpt))
	cause()
	waitFor(s.t, "new mail for "+rcpt, func() bool { return len(s.to(rcpt)) > before })
	return s.to(rcpt)[before]
}

func (s *sink) ehloReply() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	lines := append([]string{"sink"}, s.keywords...)
	return "250-" + strings.Join(lines, "\r\n250-") + "\r\n250 HELP\r\n"
}

// runScript returns the script's reply to a step, and records a new connection or an accepted message.
func (s *sink) runScript(conn net.Conn, step string, msg message) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	reply := ""
	if s.script != nil {
		reply = s.script(step, msg)
	}

	switch {
	case step == "connect":
		s.connections++
		s.open = append(s.open, conn)
	case step == "." && reply == "":
		s.messages = append(s.messages, msg)
	}
	return reply
}

// A sinkConn is one connection to a sink.
type sinkConn struct {
	sink *sink
	conn net.Conn
	in   *bufio.Reader
	msg  message // the current transaction
}

var inBrackets = regexp.MustCompile(`<(.*)>`)

func (s *sink) serve(conn net.Conn) {
	defer conn.Close()
	c := &sinkConn{sink: s, conn: conn, in: bufio.NewReader(conn)}
	c.answer("connect", "220 sink\r\n")
	for {
		line, err := c.in.ReadString('\n')
		if err != nil {
			return
		}
		line = strings.TrimSuffix(line, "\r\n")

		verb, _, _ := strings.Cut(line, " ")
		switch verb {
		case "EHLO":
			c.answer(line, s.ehloReply())
		case "MAIL":
			c.msg = message{from: inBrackets.FindStringSubmatch(line)[1], commands: line}
			c.answer(line, "250 ok\r\n")
		case "RCPT":
			if c.answer(line, "250 ok\r\n") {
				c.msg.to = append(c.msg.to, inBrackets.FindStringSubmatch(line)[1])
				c.msg.commands += "\n" + line
			}
		case "DATA":
			if c.answer(line, "354 go on\r\n") {
				c.readMessage()
			}
		default:
			c.answer(line, "250 ok\r\n")
		}
	}
}

// answer does what the script says for a step, and reports whether that was the usual reply.
func (c *sinkConn) answer(step, usual string) bool {
	reply := c.sink.runScript(c.conn, step, c.msg)
	switch reply {
	case "":
		io.WriteString(c.conn, usual)
	case hang:
		io.Copy(io.Discard, c.in)
	case drop:
		c.conn.Close()
		c.in.Reset(c.conn) // discards the commands that are already buffered
	default:
		io.WriteString(c.conn, reply+"\r\n")
	}
	return reply == ""
}

// readMessage reads up to the final dot, and answers it.
func (c *sinkConn) readMessage() {
	c.in.Peek(1) // waits for the first byte
	if !c.answer("body", "") {
		return
	}

	// With a line end in front, the first line needs no special case.
	wire := []byte("\r\n")
	for !bytes.HasSuffix(wire, []byte("\r\n.\r\n")) {
		line, err := c.in.ReadBytes('\n')
		if err != nil {
			return
		}
		wire = append(wire, line...)
	}
	c.msg.wire = strings.TrimSuffix(string(wire), ".\r\n")
	c.msg.data = strings.TrimPrefix(strings.ReplaceAll(c.msg.wire, "\r\n.", "\r\n"), "\r\n")
	c.answer(".", "250 taken\r\n")
}
