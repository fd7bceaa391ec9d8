package esmtp

// The tests of this package talk through pipes in memory, on the clock of testing/synctest.

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

const (
	serverName  = "server.test"
	testMaxSize = 1 << 20
)

// bufferedPipe is like net.Pipe, but lets each end write once without waiting for the other.
func bufferedPipe() (near, far net.Conn) {
	near, nearInner := net.Pipe()
	far, farInner := net.Pipe()
	relay := func(dst, src net.Conn) {
		io.Copy(dst, src)
		dst.Close()
	}
	go relay(farInner, nearInner)
	go relay(nearInner, farInner)
	return near, far
}

// A remoteConn is a connection with the client address that a test has chosen.
type remoteConn struct {
	net.Conn
	ip string
}

func (c remoteConn) RemoteAddr() net.Addr {
	return &net.TCPAddr{IP: net.ParseIP(c.ip), Port: 1025}
}

type pipeListener struct {
	net.Listener
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newPipeListener() *pipeListener {
	return &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) dialFrom(ip string) net.Conn {
	near, far := bufferedPipe()
	l.conns <- remoteConn{Conn: far, ip: ip}
	return near
}

// A delivery is a message that an inbox has accepted.
type delivery struct {
	peer    Peer
	env     Envelope
	message string
}

// An inbox is a Handler that keeps what it accepts. It refuses the recipient nobody@y.
type inbox struct {
	messageErr error // if set, Message returns it without reading

	mu         sync.Mutex
	deliveries []delivery
}

func (*inbox) Sender(context.Context, Peer, *Envelope) error {
	return nil
}

func (*inbox) Recipient(_ context.Context, _ Peer, _ *Envelope, rcpt *Recipient) error {
	if rcpt.Address == "nobody@y" {
		return Errorf(550, "5.1.1", "No such user")
	}
	return nil
}

func (in *inbox) Message(_ context.Context, peer Peer, env *Envelope, r io.Reader) (string, error) {
	if in.messageErr != nil {
		return "", in.messageErr
	}
	message, err := io.ReadAll(r)
	if err != nil {
		return "", err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.deliveries = append(in.deliveries, delivery{peer: peer, env: *env, message: string(message)})
	return "Q1", nil
}

// want checks how many messages were accepted, and returns them.
func (in *inbox) want(t *testing.T, count int) []delivery {
	t.Helper()
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.deliveries) != count {
		t.Fatalf("%d messages were accepted, want %d", len(in.deliveries), count)
	}
	return in.deliveries
}

func newTestServer(handler Handler) *Server {
	return &Server{
		Hostname:       serverName,
		Handler:        handler,
		Log:            slog.New(slog.DiscardHandler),
		MaxSize:        testMaxSize,
		MaxRecipients:  3,
		MaxConnections: 3,
		MaxPerClient:   2,
		Timeout:        5 * time.Minute,
	}
}

// requireLogin makes s a submission server with the user "bob", whose password is "pw". It returns
// a configuration that trusts its certificate.
func requireLogin(t *testing.T, s *Server) *tls.Config {
	s.Throttle = &Throttle{}
	s.Login = func(_ context.Context, user, password string) (string, error) {
		if user == "bob" && password == "pw" {
			return "bob@x", nil
		}
		return "", nil
	}
	return enableTLS(t, s)
}

// enableTLS gives s a certificate, and returns a configuration that trusts it.
func enableTLS(t *testing.T, s *Server) *tls.Config {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	testenv.Check(t, err)
	template := &x509.Certificate{DNSNames: []string{serverName}, NotAfter: time.Now().AddDate(1, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	testenv.Check(t, err)
	certificate, err := x509.ParseCertificate(der)
	testenv.Check(t, err)

	s.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
	roots := x509.NewCertPool()
	roots.AddCert(certificate)
	return &tls.Config{RootCAs: roots, ServerName: serverName}
}

// serve runs s until stop is called or the test ends.
func serve(t *testing.T, s *Server) (l *pipeListener, stop func()) {
	l = newPipeListener()
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- s.Serve(ctx, l) }()
	t.Cleanup(func() {
		stop()
		testenv.Check(t, <-served)
	})
	return l, stop
}

// A rawClient talks to a server line by line.
type rawClient struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

func dialRaw(t *testing.T, l *pipeListener, ip string) *rawClient {
	conn := l.dialFrom(ip)
	t.Cleanup(func() { conn.Close() })
	return &rawClient{t: t, conn: conn, in: bufio.NewReader(conn)}
}

// greet returns a client that has said EHLO.
func greet(t *testing.T, l *pipeListener) *rawClient {
	c := dialRaw(t, l, "127.0.0.1")
	c.expect("220 ")
	c.say("EHLO client.test", "250-")
	return c
}

// start serves s, and returns a client that has said EHLO.
func start(t *testing.T, s *Server) *rawClient {
	l, _ := serve(t, s)
	return greet(t, l)
}

func (c *rawClient) write(text string) {
	c.t.Helper()
	_, err := io.WriteString(c.conn, text)
	testenv.Check(c.t, err)
}

// expect reads a whole reply, and checks how it starts.
func (c *rawClient) expect(prefix string) string {
	c.t.Helper()
	reply := ""
	for {
		line, err := c.in.ReadString('\n')
		reply += line
		if err != nil || !replyLine.MatchString(line) || !strings.HasPrefix(reply, prefix) {
			c.t.Fatalf("want a reply that starts with %q, got %.200q (%v)", prefix, reply, err)
		}
		if line[3] != '-' {
			return reply
		}
	}
}

func (c *rawClient) say(line, prefix string) string {
	c.t.Helper()
	c.write(line + "\r\n")
	return c.expect(prefix)
}

func (c *rawClient) expectHangUp() {
	c.t.Helper()
	before := time.Now()
	if rest, _ := io.ReadAll(c.in); len(rest) > 0 || time.Since(before) > 0 {
		c.t.Errorf("the server went on for %v, and said %q", time.Since(before), rest)
	}
}

func (c *rawClient) beginTransaction() {
	c.t.Helper()
	c.say("MAIL FROM:<a@x>", "250 ")
	c.say("RCPT TO:<b@y>", "250 ")
}

// handshake starts TLS, once the server has agreed to it.
func (c *rawClient) handshake(config *tls.Config) {
	conn := tls.Client(c.conn, config)
	testenv.Check(c.t, conn.Handshake())
	c.conn = conn
	c.in = bufio.NewReader(conn)
}

func (c *rawClient) startTLS(config *tls.Config) {
	c.say("STARTTLS", "220 ")
	c.handshake(config)
	c.say("EHLO client.test", "250-")
}
