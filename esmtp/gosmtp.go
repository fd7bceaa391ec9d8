package esmtp

// go-smtp parses commands and tracks the state of the dialogue. A serverConn does the framing
// below it, and a session makes the decisions above it. This file joins the three, and is the
// only one that imports go-smtp.
//
// It relies on the following behaviour, which go-smtp does not document. gosmtp_test.go has a
// test for each number. Check this list when one of them fails after an upgrade.
//
//  1. It reads only after it has answered the last command, and takes lines of any length.
//  2. Each line of a reply starts a new Write.
//  3. RSET abandons the transaction, even between chunks, and has a reply of one line.
//  4. The first line of its reply to HELO or EHLO is only a greeting. It offers SIZE without a
//     number, and AUTH without TLS. It does not offer STARTTLS, and refuses the command.
//  5. After a reply that starts with 334, it takes the next line as an answer to AUTH.
//  6. After DATA it calls Data before it reads on. It then reads to the final dot, and replies.
//  7. After BDAT, and only then, Data gets an *io.PipeReader and runs on another goroutine.
//     The reply to BDAT LAST waits for it. Reset and Logout do not, and its result can then
//     become the reply to a later message.
//  8. It reads exactly the chunk of a well-formed BDAT, even if it refuses the command. If that
//     read fails, so does the message, and an *smtp.SMTPError from the read is the reply.
//  9. An *smtp.SMTPError from the session or from SASL is the reply, even if its code is 250.
//  10. It reads the SIZE parameter as 32 bits.
//  11. It refuses a recipient whose ORCPT has an unknown type, or is rfc822 but not ASCII.
//  12. It takes the quotes and backslashes off a local part.
//  13. At EOF it logs out and closes without a reply. Shutdown waits for that.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

// newLibraryServer returns a go-smtp server for connections of the type *libraryConn.
func newLibraryServer(ctx context.Context, s *Server) *smtp.Server {
	library := smtp.NewServer(smtp.BackendFunc(func(c *smtp.Conn) (smtp.Session, error) {
		conn := c.Conn().(*libraryConn)
		return &librarySession{conn: conn, session: newSession(ctx, conn.framing)}, nil
	}))
	library.Domain = s.Hostname
	library.MaxRecipients = s.MaxRecipients
	library.EnableSMTPUTF8 = true
	library.EnableDSN = true
	library.ErrorLog = slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn)

	// We enforce these ourselves. go-smtp would apply its line limit to messages too, cannot
	// see our TLS, and would not name the size limit when it refuses a message.
	library.MaxLineLength = 0
	library.AllowInsecureAuth = true
	library.MaxMessageBytes = 0
	return library
}

// A libraryConn is the connection that go-smtp sees. It hands over one command at a time, so
// that go-smtp never buffers bytes that belong to a message or to TLS (1).
type libraryConn struct {
	net.Conn // the socket, for its addresses only
	framing  *serverConn

	pending  []byte // what go-smtp has yet to read of the current line
	verb     string // the current command, until its reply begins
	inAuth   bool   // the next line answers an AUTH challenge, and is not a command
	dropLine bool   // the client must not see the reply line that go-smtp writes next

	chunking  bool     // go-smtp has taken a chunk of a message, and waits for the next
	postponed *command // the command that made us abandon that message
	// abandoned makes the last chunk fail the message. The goroutine that runs Data reads it.
	abandoned atomic.Bool
}

func newLibraryConn(framing *serverConn) *libraryConn {
	return &libraryConn{Conn: framing.socket, framing: framing}
}

func (c *libraryConn) Read(p []byte) (int, error) {
	if len(c.pending) == 0 && c.framing.chunkLeft > 0 {
		n, err := c.framing.readChunk(p)
		return n, libraryError(err) // (8)
	}
	if len(c.pending) == 0 {
		c.pending = c.nextLine()
	}
	if len(c.pending) == 0 {
		return 0, io.EOF // (13)
	}
	n := copy(p, c.pending)
	c.pending = c.pending[n:]
	return n, nil
}

// nextLine returns the next line for go-smtp, or nil if the session is over.
func (c *libraryConn) nextLine() []byte {
	if c.inAuth {
		return c.framing.readLine()
	}

	cmd := c.nextCommand()
	c.verb = cmd.verb
	switch {
	case c.chunking && cmd.endsTransaction():
		return c.abandonChunks(cmd)
	case cmd.answered:
		c.verb = "RSET"
		c.dropLine = true
		return []byte("RSET\r\n") // (3)
	case cmd.verb == "MAIL":
		return clampSizeParam(cmd.line) // (10)
	case cmd.verb == "RCPT":
		return dropUnreadableORCPT(cmd.line) // (11)
	}
	return cmd.line
}

func (c *libraryConn) nextCommand() command {
	if c.postponed == nil {
		return c.framing.readCommand()
	}
	cmd := *c.postponed
	c.postponed = nil
	c.abandoned.Store(false)
	return cmd
}

// abandonChunks postpones cmd, and returns a last chunk that fails the unfinished message. That
// is the only way to have go-smtp wait for the message's goroutine (7).
func (c *libraryConn) abandonChunks(cmd command) []byte {
	c.postponed = &cmd
	c.abandoned.Store(true)
	c.chunking = false
	c.verb = ""
	c.dropLine = true
	return []byte("BDAT 0 LAST\r\n")
}

// Write takes one line of a reply, or a piece of a very long line (2).
func (c *libraryConn) Write(p []byte) (int, error) {
	verb := c.verb
	c.verb = ""
	c.inAuth = bytes.HasPrefix(p, []byte("334")) // (5)
	if verb == "BDAT" {
		c.chunking = c.framing.betweenChunks && bytes.HasPrefix(p, []byte("250"))
	}

	if !c.dropLine && !c.replaceLine(verb, p) {
		return c.framing.out.Write(p)
	}
	c.dropLine = !bytes.HasSuffix(p, []byte("\n"))
	return len(p), nil
}

// replaceLine writes our version of a line of the reply to HELO or EHLO, and reports whether
// there is one (4).
func (c *libraryConn) replaceLine(verb string, line []byte) bool {
	server := c.framing.server
	switch {
	case verb == "HELO" && bytes.HasPrefix(line, []byte("250 ")):
		c.framing.reply("250 %s", server.Hostname)
	case verb == "EHLO" && bytes.HasPrefix(line, []byte("250-")):
		c.framing.reply("250-%s", server.Hostname)
		for _, extension := range c.framing.extensions() {
			c.framing.reply("250-%s", extension)
		}
	case string(line) == "250-SIZE\r\n" || string(line) == "250 SIZE\r\n":
		c.framing.reply("%s %d", bytes.TrimSpace(line), server.MaxSize)
	default:
		return false
	}
	return true
}

func (c *libraryConn) Close() error {
	return c.framing.close()
}

// A librarySession translates between go-smtp's types and a session's.
type librarySession struct {
	conn    *libraryConn
	session *session
}

func (s *librarySession) Mail(from string, opts *smtp.MailOptions) error {
	from, valid := wireForm(from) // (12)
	env := &Envelope{From: from, UTF8: opts.UTF8, Return: string(opts.Return), ID: opts.EnvelopeID, Size: opts.Size}
	return libraryError(s.session.mail(env, valid))
}

func (s *librarySession) Rcpt(to string, opts *smtp.RcptOptions) error {
	to, valid := wireForm(to) // (12)
	rcpt := Recipient{Address: to, Original: oneLine(opts.OriginalRecipient, maxORCPT)}
	for _, when := range opts.Notify {
		// Without the copy, the word would hold its whole command line in memory.
		rcpt.Notify = append(rcpt.Notify, strings.Clone(string(when)))
	}
	return libraryError(s.session.rcpt(rcpt, valid))
}

func (s *librarySession) Data(r io.Reader) error {
	_, chunked := r.(*io.PipeReader) // (7)
	if chunked {
		r = chunkReader{pipe: r, abandoned: &s.conn.abandoned}
	} else {
		// We read the message ourselves, and go-smtp then reads an empty one (6). Its reader
		// takes a byte at a time, and misses the final dot after a stray CR.
		r = s.conn.framing.beginData()
		s.conn.pending = []byte(".\r\n")
	}

	id, err := s.session.message(r, chunked)
	if err != nil {
		return libraryError(err)
	}
	// go-smtp has no other way to tell the client our queue ID (9).
	return &smtp.SMTPError{Code: 250, EnhancedCode: smtp.EnhancedCode{2, 0, 0}, Message: "Queued as " + id}
}

// A chunkReader reads a chunked message, and keeps an abandoned one from passing for whole.
type chunkReader struct {
	pipe      io.Reader
	abandoned *atomic.Bool
}

func (r chunkReader) Read(p []byte) (int, error) {
	n, err := r.pipe.Read(p)
	if err != nil && r.abandoned.Load() {
		return n, errAbandoned
	}
	return n, err
}

func (s *librarySession) AuthMechanisms() []string {
	return s.session.authMechanisms()
}

func (s *librarySession) Auth(mechanism string) (sasl.Server, error) {
	exchange, err := s.session.beginAuth(mechanism)
	if err != nil {
		return nil, libraryError(err)
	}
	return librarySASL{exchange: exchange}, nil
}

func (s *librarySession) Reset() {
	s.session.reset()
}

func (s *librarySession) Logout() error {
	s.session.reset()
	return nil
}

// librarySASL translates the errors of an AUTH exchange.
type librarySASL struct {
	exchange sasl.Server
}

func (s librarySASL) Next(response []byte) (challenge []byte, done bool, err error) {
	challenge, done, err = s.exchange.Next(response)
	return challenge, done, libraryError(err)
}

// libraryError converts an *Error to the type that go-smtp sends as it is (9). Other errors,
// and nil, are returned unchanged.
func libraryError(err error) error {
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		return err
	}
	reply := &smtp.SMTPError{Code: refusal.Code, Message: oneLine(refusal.Text, maxReplyText)}
	status := &reply.EnhancedCode
	// If the status does not parse, go-smtp derives one from the code.
	_, _ = fmt.Sscanf(refusal.Status, "%d.%d.%d", &status[0], &status[1], &status[2])
	return reply
}
