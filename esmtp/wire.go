package esmtp

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// maxCommand is the longest line that RFC 4954 §4 asks a server to take.
const maxCommand = 12288

// A wire is the connection that go-smtp sees. go-smtp parses commands and keeps
// the state of the dialogue; the wire does the framing, above TLS, and hands it one
// command at a time. Everything that go-smtp has no hook for is here, and each
// point has a test:
//
//   - CMAWARE and STARTTLS in the reply to EHLO.
//   - A limit on commands that does not also apply to the lines of a message.
//   - DATA read in blocks, and ended by CRLF.CRLF even after a stray CR.
//   - A BDAT chunk that is cut short is an error, not the end of the message,
//     and one that is too large is refused at once. One of unknown size ends the session.
//   - A limit on commands that lead to no mail.
//   - An ORCPT that go-smtp cannot read does not cost the recipient.
//   - Replies to pipelined commands leave together.
type wire struct {
	net.Conn // the socket, or TLS over it
	socket   *idleConn
	server   *Server
	release  func()
	in       *bufio.Reader
	out      *bufio.Writer
	peer     Peer
	hello    string // the client's name for itself, since the last STARTTLS

	line      []byte     // what go-smtp has yet to read of the current command
	chunk     int64      // bytes of a BDAT chunk yet to read
	chunked   int64      // bytes in the chunks since MAIL
	midway    bool       // the last command was a chunk, and more must follow
	unread    *dotReader // a message that was refused before its end
	verb      string     // of the current command; empty once it has a reply line
	challenge bool       // the next line answers AUTH, and is no command
	mute      bool       // the next reply is to a command of our own
	ended     bool

	commands, rcpts int
	accepted        atomic.Bool // a message, since the last command

	mu       sync.Mutex
	busy     bool // in a transaction
	stopping bool
}

func newWire(conn net.Conn, s *Server, release func()) *wire {
	w := &wire{socket: &idleConn{Conn: conn, timeout: s.Timeout}, server: s, release: sync.OnceFunc(release)}
	w.peer = Peer{Remote: addrPort(conn.RemoteAddr()), Local: addrPort(conn.LocalAddr())}
	w.use(w.socket)
	if s.ImplicitTLS {
		w.use(tls.Server(w.socket, s.TLS))
	}
	return w
}

// use drops whatever was buffered, as RFC 3207 §4.2 demands after STARTTLS.
func (w *wire) use(conn net.Conn) {
	_, w.peer.TLS = conn.(*tls.Conn)
	w.Conn, w.hello = conn, ""
	w.out = bufio.NewWriter(conn)
	w.in = bufio.NewReaderSize(readerFunc(func(p []byte) (int, error) {
		if err := w.out.Flush(); err != nil {
			return 0, err
		}
		return conn.Read(p)
	}), 64<<10)
}

func (w *wire) client() Peer {
	peer := w.peer
	peer.Hello = w.hello
	return peer
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (w *wire) Read(p []byte) (int, error) {
	if len(w.line) == 0 && w.chunk > 0 {
		n, err := w.in.Read(p[:min(int64(len(p)), w.chunk)])
		if w.chunk -= int64(n); err != nil {
			w.chunk, w.ended = 0, true
		}
		return n, unexpectedEOF(err)
	}
	if len(w.line) == 0 && !w.ended {
		w.ended = !w.nextCommand()
	}
	if len(w.line) == 0 {
		return 0, io.EOF
	}
	n := copy(p, w.line)
	w.line = w.line[n:]
	return n, nil
}

// nextCommand fills w.line, or reports false if the session is over.
func (w *wire) nextCommand() bool {
	if w.unread != nil && !w.skipMessage() {
		return false
	}
	if !w.midway {
		w.socket.renew()
	}
	line, err := w.in.ReadSlice('\n')
	netErr, _ := errors.AsType[net.Error](err)
	switch {
	case w.mustStop():
		return w.hangUp("421 4.3.2 Shutting down, try again shortly")
	case len(line) > maxCommand:
		return w.hangUp("500 5.5.2 A command may not exceed %d bytes", maxCommand)
	case netErr != nil && netErr.Timeout():
		return w.hangUp("421 4.4.2 Nothing heard for %v, or too little", w.server.Timeout)
	case err != nil:
		return false
	}
	w.line = line
	if w.challenge {
		return true
	}
	verb, args, _ := strings.Cut(strings.ToUpper(strings.TrimRight(string(line), "\r\n")), " ")
	tooMany := w.isOneTooMany(verb)
	switch w.verb, w.midway = verb, false; {
	case tooMany:
		return w.refuse(Errorf(421, "4.7.0", "Too many commands without a message"))
	case verb == "HELO" || verb == "EHLO":
		if words := strings.Fields(string(line)); len(words) > 1 {
			w.hello = oneLine(words[1], 255)
		}
	case verb == "BDAT":
		return w.beginChunk(args)
	case verb == "RCPT":
		w.line = withoutOddORCPT(line)
	case verb == "MAIL":
		w.chunked = 0
		w.line = hugeSize.ReplaceAllFunc(line, clampSize)
	case verb == "STARTTLS" && w.offersTLS():
		return w.startTLS()
	}
	return true
}

func (w *wire) offersTLS() bool {
	return w.server.TLS != nil && !w.peer.TLS
}

func (w *wire) startTLS() bool {
	w.line = nil
	w.reply("220 2.0.0 Ready to start TLS")
	conn := tls.Server(w.socket, w.server.TLS)
	if err := errors.Join(w.out.Flush(), conn.Handshake()); err != nil {
		w.server.Log.Info("TLS handshake failed", "client", w.peer.Remote.Addr(), "error", err)
		return false
	}
	w.use(conn)
	w.line, w.mute = []byte("RSET\r\n"), true
	return true
}

// message returns what follows DATA. go-smtp's own reader is
// then shown an empty message.
func (w *wire) message() *dotReader {
	w.socket.renew()
	w.line, w.unread = []byte(".\r\n"), newDotReader(w.in)
	return w.unread
}

// skipMessage reads to the end of a message, unless it seems to have none.
func (w *wire) skipMessage() bool {
	_, _ = io.CopyN(io.Discard, w.unread, max(w.server.MaxSize, 1<<30))
	done := w.unread.done
	w.unread = nil
	return done
}

// Write takes one line of a reply at a time, which is how go-smtp flushes them.
func (w *wire) Write(line []byte) (int, error) {
	verb := w.verb
	w.verb, w.challenge = "", bytes.HasPrefix(line, []byte("334"))
	switch {
	case w.mute:
		w.mute = false
	case verb == "HELO" && bytes.HasPrefix(line, []byte("250 ")):
		w.reply("250 %s", w.server.Hostname)
	case verb == "EHLO" && bytes.HasPrefix(line, []byte("250-")):
		w.reply("250-%s", w.server.Hostname)
		if w.server.CMAware {
			w.reply("250-%s", keyword)
		}
		if w.offersTLS() {
			w.reply("250-STARTTLS")
		}
	// go-smtp is told of no limit, because its refusal would not name it.
	case string(line) == "250-SIZE\r\n" || string(line) == "250 SIZE\r\n":
		w.reply("%s %d", bytes.TrimSpace(line), w.server.MaxSize)
	default:
		return w.out.Write(line)
	}
	return len(line), nil
}

func (w *wire) reply(format string, args ...any) {
	fmt.Fprintf(w.out, format+"\r\n", args...)
}

func (w *wire) hangUp(format string, args ...any) bool {
	w.reply(format, args...)
	return false
}

func (w *wire) Close() error {
	defer w.release()
	w.ended = true
	return errors.Join(w.out.Flush(), w.Conn.Close())
}

// setBusy marks the start and the end of a transaction.
func (w *wire) setBusy(busy bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.busy = busy
	w.wakeIfIdle()
}

// stop ends the session as soon as it is between transactions.
func (w *wire) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stopping = true
	w.wakeIfIdle()
}

func (w *wire) wakeIfIdle() {
	if w.stopping && !w.busy {
		w.socket.endReadsAt(time.Now())
	}
}

func (w *wire) mustStop() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.stopping && !w.busy
}
