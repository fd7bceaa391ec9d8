package integration

import (
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/smtp"
	"net/textproto"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// A session is the client's side of an SMTP session, which a test drives line by line.
// Tests also use it to send raw HTTP and RTSP.
type session struct {
	t    testing.TB
	conn net.Conn
	text *textproto.Conn
}

// dial connects, and neither reads nor sends anything.
func dial(t testing.TB, addr string) *session {
	t.Helper()
	return dialWith(t, &net.Dialer{}, addr)
}

// dialFrom is dial for a client at another loopback address.
func dialFrom(t testing.TB, ip, addr string) *session {
	t.Helper()
	return dialWith(t, &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}, addr)
}

func dialWith(t testing.TB, dialer *net.Dialer, addr string) *session {
	t.Helper()
	conn, err := dialer.Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return &session{t: t, conn: conn, text: textproto.NewConn(conn)}
}

// dialSMTP connects, reads the greeting, and sends EHLO.
func dialSMTP(t testing.TB, addr string) *session {
	t.Helper()
	c := dial(t, addr)
	c.expect("220")
	c.command("EHLO client.test", "250")
	return c
}

// reply reads the next reply, and returns its code and its text.
func (c *session) reply() string {
	c.conn.SetReadDeadline(time.Now().Add(patience))
	code, text, err := c.text.ReadResponse(0)
	if code == 0 {
		return fmt.Sprint("no reply: ", err)
	}
	return fmt.Sprint(code, " ", text)
}

// expect returns the next reply, and ends the test unless the reply begins with prefix.
func (c *session) expect(prefix string) string {
	c.t.Helper()
	reply := c.reply()
	if !strings.HasPrefix(reply, prefix) {
		c.t.Fatalf("got %q, want %s", reply, prefix)
	}
	return reply
}

func (c *session) write(raw string) {
	io.WriteString(c.conn, raw)
}

// command sends a line, and expects a reply that begins with prefix.
func (c *session) command(line, prefix string) string {
	c.t.Helper()
	c.write(line + "\r\n")
	return c.expect(prefix)
}

// envelope sends MAIL and RCPT, which must all be accepted.
func (c *session) envelope(from string, to ...string) {
	c.t.Helper()
	c.command("MAIL FROM:<"+from+">", "250")
	for _, rcpt := range to {
		c.command("RCPT TO:<"+rcpt+">", "250")
	}
}

// data sends a message, which must end in CRLF, and returns the reply.
func (c *session) data(mail string) string {
	c.t.Helper()
	c.command("DATA", "354")
	stuffed := strings.TrimPrefix(strings.ReplaceAll("\r\n"+mail, "\r\n.", "\r\n.."), "\r\n")
	c.write(stuffed + ".\r\n")
	return c.reply()
}

// streamVideo sends a mail with a video of at least size bytes, which must be accepted.
// It returns the video's hash.
func (c *session) streamVideo(size int) string {
	c.t.Helper()
	c.command("DATA", "354")
	hash := writeVideoMail(c.t, c.conn, size)
	c.command(".", "250")
	return hash
}

// sendMail sends one message in a session of its own, and returns the reply to its end.
func sendMail(t testing.TB, addr, from, mail string, to ...string) string {
	t.Helper()
	c := dialSMTP(t, addr)
	defer c.conn.Close()
	c.envelope(from, to...)
	return c.data(mail)
}

// send hands the filter port a message from the user "a" of the system's domain.
// The message must be accepted, and send returns its queue id.
func (s *system) send(mail string, to ...string) string {
	s.t.Helper()
	reply := sendMail(s.t, s.filter, "a@"+s.domain, mail, to...)
	id, accepted := strings.CutPrefix(reply, "250 2.0.0 Queued as ")
	if !accepted {
		s.t.Fatalf("refused: %s", reply)
	}
	return id
}

var anyCertificate = &tls.Config{InsecureSkipVerify: true}

// startTLS sends STARTTLS and then EHLO, and returns the reply to EHLO.
func (c *session) startTLS() string {
	c.t.Helper()
	c.command("STARTTLS", "220")
	c.upgrade()
	return c.command("EHLO client.test", "250")
}

// upgrade turns the connection into a TLS one.
func (c *session) upgrade() {
	c.conn = tls.Client(c.conn, anyCertificate)
	c.text = textproto.NewConn(c.conn)
}

// login sends AUTH PLAIN, and expects a reply that begins with want.
func (c *session) login(user, password, want string) {
	c.t.Helper()
	credentials := base64.StdEncoding.EncodeToString([]byte("\x00" + user + "\x00" + password))
	c.command("AUTH PLAIN "+credentials, want)
}

func dialAndLogin(t testing.TB, addr, user, password string) *session {
	t.Helper()
	c := dialSMTP(t, addr)
	c.startTLS()
	c.login(user, password, "235")
	return c
}

// trySend is send for a server that may fail or die. It returns "250" or the first error's text.
func (s *system) trySend(mail string, to ...string) string {
	if err := sendWithNetSMTP(s.filter, mail, to); err != nil {
		return err.Error()
	}
	return "250"
}

// sendWithNetSMTP returns errors unwrapped, because callers read the reply code from their text.
func sendWithNetSMTP(addr, mail string, to []string) error {
	c, err := smtp.Dial(addr)
	if err != nil {
		return err
	}
	defer c.Close()

	if err := c.Mail("a@sender.test"); err != nil {
		return err
	}
	for _, rcpt := range to {
		if err := c.Rcpt(rcpt); err != nil {
			return err
		}
	}
	w, err := c.Data()
	if err != nil {
		return err
	}
	io.WriteString(w, mail)
	return w.Close()
}

// sendClip sends testenv.WAV(200_000, n) as clip<n>.wav to one recipient, waits until
// the queue is empty, and returns the recipient's link.
func (s *system) sendClip(n byte, rcpt string, header ...string) string {
	s.t.Helper()
	s.send(mailWithFile(fmt.Sprintf("clip%d.wav", n), testenv.WAV(200_000, n), header...), rcpt)
	s.drain()
	messages := s.relay.to(rcpt)
	return messages[len(messages)-1].link(s.t)
}
