package esmtp

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"
)

// bufferSize is the size of the buffers that a message passes through, in bytes.
const bufferSize = 64 << 10

// A serverConn is the server's end of one connection. It owns TLS and the buffers, and divides
// the client's bytes into commands, chunks and messages: see framing.go.
//
// Only the goroutine that serves the connection may use it, except where a comment says otherwise.
type serverConn struct {
	server  *Server
	socket  *idleConn
	stream  net.Conn // the socket, or TLS over it
	in      *bufio.Reader
	out     *bufio.Writer
	peer    Peer
	release func() // gives the connection's slot back to the listener
	ended   bool   // no more commands are read

	counter       commandCounter
	data          *dotReader // the message after DATA, which the handler may have left unfinished
	chunkLeft     int64      // the bytes of the current BDAT chunk that are yet to be read
	chunkTotal    int64      // the bytes in all chunks since MAIL
	betweenChunks bool       // the last command was a BDAT without LAST

	mu            sync.Mutex // guards the fields below, which any goroutine may set
	inTransaction bool
	stopping      bool
}

func newServerConn(s *Server, socket net.Conn, release func()) *serverConn {
	c := &serverConn{
		server:  s,
		socket:  &idleConn{Conn: socket, timeout: s.Timeout},
		peer:    Peer{Remote: addrPort(socket.RemoteAddr()), Local: addrPort(socket.LocalAddr())},
		release: sync.OnceFunc(release),
		counter: commandCounter{maxRecipients: s.MaxRecipients},
	}
	if s.ImplicitTLS {
		c.setStream(tls.Server(c.socket, s.TLS))
	} else {
		c.setStream(c.socket)
	}
	return c
}

// setStream drops the buffered input and the client's name, as RFC 3207 §4.2 demands after STARTTLS.
func (c *serverConn) setStream(stream net.Conn) {
	c.stream = stream
	c.out = bufio.NewWriter(stream)
	c.in = bufio.NewReaderSize(flushingReader{stream: stream, out: c.out}, bufferSize)
	_, c.peer.TLS = stream.(*tls.Conn)
	c.peer.Hello = ""
}

// A flushingReader sends the buffered replies before it waits for the client. Replies to
// pipelined commands therefore leave together.
type flushingReader struct {
	stream net.Conn
	out    *bufio.Writer
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.out.Flush(); err != nil {
		return 0, err
	}
	return r.stream.Read(p)
}

// extensions returns the EHLO keywords that are implemented outside go-smtp.
func (c *serverConn) extensions() []string {
	var keywords []string
	if c.server.CMAware {
		keywords = append(keywords, cmAware)
	}
	if c.offersTLS() {
		keywords = append(keywords, "STARTTLS")
	}
	return keywords
}

func (c *serverConn) offersTLS() bool {
	return c.server.TLS != nil && !c.peer.TLS
}

// startTLS answers STARTTLS. If the handshake fails, the session ends.
func (c *serverConn) startTLS() {
	c.reply("220 2.0.0 Ready to start TLS")
	stream := tls.Server(c.socket, c.server.TLS)
	if err := errors.Join(c.out.Flush(), stream.Handshake()); err != nil {
		c.server.Log.Info("TLS handshake failed", "client", c.peer.Remote.Addr(), "error", err)
		c.ended = true
		return
	}
	c.setStream(stream)
}

// reply buffers one line. The next read or close sends it, and reports any failure.
func (c *serverConn) reply(format string, args ...any) {
	fmt.Fprintf(c.out, format+"\r\n", args...)
}

// refuse logs a refusal and gives it as the reply.
func (c *serverConn) refuse(refusal *Error) {
	c.server.logRefusal(slog.LevelInfo, refusal, "client", c.peer.Remote.Addr())
	c.reply("%s", refusal.Reply())
}

func (c *serverConn) close() error {
	defer c.release()
	c.ended = true
	return errors.Join(c.out.Flush(), c.stream.Close())
}

// setInTransaction marks the start or the end of a transaction.
func (c *serverConn) setInTransaction(inTransaction bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.inTransaction = inTransaction
	c.interruptIfIdle()
}

// stop ends the session as soon as it is between transactions. Any goroutine may call it.
func (c *serverConn) stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopping = true
	c.interruptIfIdle()
}

// interruptIfIdle ends the wait for a command, if the session must stop. The caller holds c.mu.
func (c *serverConn) interruptIfIdle() {
	if c.stopping && !c.inTransaction {
		c.socket.endReadsAt(time.Now())
	}
}

func (c *serverConn) mustStop() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stopping && !c.inTransaction
}
