package integration

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

var clip = testenv.WAV(200_000, 1)

// mailWith returns a message with a plain and an HTML body and one attachment.
func mailWith(content []byte, header ...string) string {
	bodies := testenv.Multipart("alternative", "Content-Type: text/plain\r\n\r\nSee the clip", "Content-Type: text/html\r\n\r\n<p>See the clip</p>")
	return strings.Join(append(header, "From: Alice <a@sender.test>", "Subject: Our trip", ""), "\r\n") +
		testenv.Multipart("mixed", bodies, testenv.Attachment("clip.wav", content))
}

const plainMail = "From: a@sender.test\r\nSubject: Hello\r\n\r\nJust text.\r\n"

// A talk is an SMTP session, line by line.
type talk struct {
	t    testing.TB
	conn net.Conn
	text *textproto.Conn
}

func connect(t testing.TB, addr string) *talk {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return &talk{t, conn, textproto.NewConn(conn)}
}

func greet(t testing.TB, addr string) *talk {
	t.Helper()
	c := connect(t, addr)
	c.expect("220")
	c.say("EHLO client.test", "250")
	return c
}

func (c *talk) reply() string {
	c.conn.SetReadDeadline(time.Now().Add(patience))
	code, text, err := c.text.ReadResponse(0)
	if code == 0 {
		return fmt.Sprint("no reply: ", err)
	}
	return fmt.Sprint(code, " ", text)
}

func (c *talk) expect(prefix string) string {
	c.t.Helper()
	reply := c.reply()
	if !strings.HasPrefix(reply, prefix) {
		c.t.Fatalf("got %q, want %s", reply, prefix)
	}
	return reply
}

func (c *talk) write(raw string) { io.WriteString(c.conn, raw) }

func (c *talk) say(command, prefix string) string {
	c.t.Helper()
	c.write(command + "\r\n")
	return c.expect(prefix)
}

func (c *talk) envelope(from string, to ...string) {
	c.t.Helper()
	c.say("MAIL FROM:<"+from+">", "250")
	for _, rcpt := range to {
		c.say("RCPT TO:<"+rcpt+">", "250")
	}
}

// data sends a message, which must end in CRLF, and returns the reply.
func (c *talk) data(message string) string {
	c.t.Helper()
	c.say("DATA", "354")
	c.write(strings.ReplaceAll("\r\n"+message, "\r\n.", "\r\n..")[2:] + ".\r\n")
	return c.reply()
}

func try(t testing.TB, addr, from, message string, to ...string) string {
	t.Helper()
	c := greet(t, addr)
	defer c.conn.Close()
	c.envelope(from, to...)
	return c.data(message)
}

// send submits a message from a@ this system's domain, and returns its queue id.
func (s *system) send(message string, to ...string) string {
	s.t.Helper()
	reply := try(s.t, s.filter, "a@"+s.domain, message, to...)
	id, accepted := strings.CutPrefix(reply, "250 2.0.0 Queued as ")
	if !accepted {
		s.t.Fatalf("refused: %s", reply)
	}
	return id
}

// A letter is what a sink received in one transaction.
type letter struct {
	from     string
	to       []string
	commands string // MAIL and RCPT, as sent
	data     string
	wire     string // data, before dots were removed
}

var traceField = regexp.MustCompile(`^Received: .*\r\n(\t.*\r\n)*`)

func (l letter) belowTrace() string { return traceField.ReplaceAllString(l.data, "") }

func (l letter) leaves(t testing.TB) []testenv.Leaf {
	t.Helper()
	leaves, err := testenv.Leaves([]byte(l.data))
	check(t, err)
	return leaves
}

// links returns the different links in the bodies, in order.
func (l letter) links(t testing.TB) (links []string) {
	t.Helper()
	for _, leaf := range l.leaves(t) {
		for _, link := range testenv.LinkPattern.FindAllString(leaf.Content, -1) {
			if !slices.Contains(links, link) {
				links = append(links, link)
			}
		}
	}
	return links
}

func (l letter) link(t testing.TB) string {
	t.Helper()
	links := l.links(t)
	if len(links) != 1 {
		t.Fatalf("want one link, got %v in:\n%.2000s", links, l.data)
	}
	return links[0]
}

func (l letter) holds(t testing.TB, content []byte) bool {
	t.Helper()
	return slices.ContainsFunc(l.leaves(t), func(leaf testenv.Leaf) bool { return leaf.Content == string(content) })
}

// What a sink's script may return, besides a reply or "" for the usual one.
const (
	hang = "hang"
	drop = "drop"
)

// A sink is a next hop that shares no code with cmmta, and can be told to misbehave.
type sink struct {
	t    testing.TB
	addr string

	mu          sync.Mutex
	keywords    []string
	script      func(step string, l letter) string
	letters     []letter
	connections int
	listener    net.Listener
	open        []net.Conn
}

func newSink(t testing.TB, keywords ...string) *sink {
	return newSinkAt(t, freeAddress(), keywords...)
}

func newSinkAt(t testing.TB, addr string, keywords ...string) *sink {
	s := &sink{t: t, addr: addr, keywords: append(keywords, "PIPELINING", "8BITMIME")}
	s.up()
	t.Cleanup(s.down)
	return s
}

func (s *sink) up() {
	var l net.Listener
	waitFor(s.t, s.addr+" to be free", func() bool {
		l, _ = net.Listen("tcp", s.addr)
		return l != nil
	})
	s.listener = l
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go s.serve(conn)
		}
	}()
}

func (s *sink) down() {
	s.listener.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.open {
		conn.Close()
	}
}

// on sets the script. A step is a command line, "connect", "body" (halfway through
// the header) or "." (the end of the message).
func (s *sink) on(script func(step string, l letter) string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.script = script
}

func (s *sink) offer(keywords ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keywords = keywords
}

var inBrackets = regexp.MustCompile(`<(.*)>`)

func (s *sink) serve(conn net.Conn) {
	defer conn.Close()
	in := bufio.NewReader(conn)
	var l letter
	// answer reports whether the step went as usual.
	answer := func(step, usual string) bool {
		s.mu.Lock()
		reply := ""
		if s.script != nil {
			reply = s.script(step, l)
		}
		if step == "connect" {
			s.connections, s.open = s.connections+1, append(s.open, conn)
		} else if step == "." && reply == "" {
			s.letters = append(s.letters, l)
		}
		s.mu.Unlock()
		switch reply {
		case "":
			io.WriteString(conn, usual)
		case hang:
			io.Copy(io.Discard, in)
		case drop:
			conn.Close()
			in.Reset(conn)
		default:
			io.WriteString(conn, reply+"\r\n")
		}
		return reply == ""
	}
	answer("connect", "220 sink\r\n")
	for {
		line, err := in.ReadString('\n')
		if err != nil {
			return
		}
		line = strings.TrimSuffix(line, "\r\n")
		switch verb, _, _ := strings.Cut(line, " "); verb {
		case "EHLO":
			s.mu.Lock()
			usual := "250-" + strings.Join(append([]string{"sink"}, s.keywords...), "\r\n250-") + "\r\n250 HELP\r\n"
			s.mu.Unlock()
			answer(line, usual)
		case "MAIL":
			l = letter{from: inBrackets.FindStringSubmatch(line)[1], commands: line}
			answer(line, "250 ok\r\n")
		case "RCPT":
			if answer(line, "250 ok\r\n") {
				l.to, l.commands = append(l.to, inBrackets.FindStringSubmatch(line)[1]), l.commands+"\n"+line
			}
		case "DATA":
			if !answer(line, "354 go on\r\n") {
				continue
			}
			if in.Peek(1); !answer("body", "") {
				continue
			}
			wire := []byte("\r\n")
			for !bytes.HasSuffix(wire, []byte("\r\n.\r\n")) {
				more, err := in.ReadBytes('\n')
				if wire = append(wire, more...); err != nil {
					return
				}
			}
			l.wire = string(wire[:len(wire)-3])
			l.data = strings.ReplaceAll(l.wire, "\r\n.", "\r\n")[2:]
			answer(".", "250 taken\r\n")
		default:
			answer(line, "250 ok\r\n")
		}
	}
}

func (s *sink) received() []letter {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.letters)
}

func (s *sink) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.letters)
}

func (s *sink) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.letters = nil
}

func (s *sink) connected() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.connections
}

func (s *sink) to(rcpt string) []letter {
	return slices.DeleteFunc(s.received(), func(l letter) bool { return !slices.Contains(l.to, rcpt) })
}

// wait returns the first letter for a recipient.
func (s *sink) wait(rcpt string) letter {
	s.t.Helper()
	waitFor(s.t, "mail for "+rcpt, func() bool { return len(s.to(rcpt)) > 0 })
	return s.to(rcpt)[0]
}
