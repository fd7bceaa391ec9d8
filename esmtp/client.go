package esmtp

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Security says how a client uses TLS.
type Security int

// The kinds of security.
const (
	Opportunistic Security = iota // STARTTLS if offered, with any certificate (RFC 7435)
	StartTLS                      // STARTTLS or nothing, with a valid certificate
	ImplicitTLS                   // TLS from the first byte, with a valid certificate
	Plaintext
)

// A Target is a server and how to talk to it.
type Target struct {
	// Name is the server's name, for its certificate and for errors.
	Name string
	// Connect opens the connection. It is called again if opportunistic TLS fails.
	Connect  func(context.Context) (net.Conn, error)
	Hostname string // ours
	Timeout  time.Duration
	LMTP     bool
	Security Security
	TLS      *tls.Config // may be nil
	// User and Password are sent only to a server with a valid certificate.
	User, Password string
	// Proxy, if set, is announced as the client by the PROXY protocol.
	Proxy *Peer
}

// A Client is one connection to a server.
//
// go-smtp's client cannot fall back from STARTTLS, greets as "localhost" before it,
// and does not say whether a failure came before the final dot or after.
type Client struct {
	target     Target
	socket     *idleConn
	conn       net.Conn
	in         *bufio.Reader
	out        *bufio.Writer
	extensions map[string]string
	broken     bool
}

var errTLS = errors.New("TLS failed")

// Dial connects, greets, and sets up TLS and AUTH.
func Dial(ctx context.Context, target Target) (*Client, error) {
	c, err := dial(ctx, target)
	if errors.Is(err, errTLS) && target.Security == Opportunistic {
		target.Security = Plaintext
		return dial(ctx, target)
	}
	return c, err
}

func dial(ctx context.Context, target Target) (*Client, error) {
	conn, err := target.Connect(ctx)
	if err != nil {
		return nil, err
	}
	c := &Client{target: target, socket: &idleConn{Conn: conn, timeout: target.Timeout}}
	c.use(c.socket)
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := c.open(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return c, nil
}

func (c *Client) use(conn net.Conn) {
	c.conn, c.in, c.out = conn, bufio.NewReader(conn), bufio.NewWriterSize(conn, 64<<10)
}

func (c *Client) open(ctx context.Context) error {
	t := c.target
	if t.Proxy != nil {
		c.send("%s", proxyLine(*t.Proxy))
	}
	if t.Security == ImplicitTLS {
		if err := c.handshake(ctx); err != nil {
			return err
		}
	}
	if _, err := c.expect("the connection", 2); err != nil {
		return err
	}
	if err := c.hello(); err != nil {
		return err
	}
	if t.Security == StartTLS || (t.Security == Opportunistic && c.has("STARTTLS")) {
		if !c.has("STARTTLS") {
			return fmt.Errorf("%s does not offer STARTTLS, which is required", t.Name)
		}
		c.send("STARTTLS")
		if _, err := c.expect("STARTTLS", 2); err != nil {
			return fmt.Errorf("%w: %w", errTLS, err)
		}
		if err := c.handshake(ctx); err != nil {
			return err
		}
		if err := c.hello(); err != nil {
			return fmt.Errorf("%w: %w", errTLS, err)
		}
	}
	if t.User != "" {
		return c.login()
	}
	return nil
}

// proxyLine is version 1 of the PROXY protocol.
func proxyLine(p Peer) string {
	family := "TCP4"
	if p.Remote.Addr().Is6() {
		family = "TCP6"
	}
	return fmt.Sprintf("PROXY %s %s %s %d %d", family, p.Remote.Addr(), p.Local.Addr(), p.Remote.Port(), p.Local.Port())
}

func (c *Client) handshake(ctx context.Context) error {
	config := &tls.Config{}
	if c.target.TLS != nil {
		config = c.target.TLS.Clone()
	}
	config.ServerName = c.target.Name
	if host, _, err := net.SplitHostPort(c.target.Name); err == nil {
		config.ServerName = host
	}
	config.InsecureSkipVerify = c.target.Security == Opportunistic
	conn := tls.Client(c.socket, config)
	if err := errors.Join(c.out.Flush(), conn.HandshakeContext(ctx)); err != nil {
		return fmt.Errorf("%w with %s: %w", errTLS, c.target.Name, err)
	}
	c.use(conn)
	return nil
}

func (c *Client) hello() error {
	verb := "EHLO"
	if c.target.LMTP {
		verb = "LHLO"
	}
	c.send("%s %s", verb, c.target.Hostname)
	lines, err := c.expect(verb, 2)
	if IsPermanent(err) && !c.target.LMTP {
		c.send("HELO %s", c.target.Hostname)
		lines, err = c.expect("HELO", 2)
	}
	c.extensions = map[string]string{}
	for _, line := range lines[min(1, len(lines)):] {
		name, params, _ := strings.Cut(strings.ToUpper(line), " ")
		c.extensions[name] = params
	}
	return err
}

func (c *Client) login() error {
	t := c.target
	if t.Security != StartTLS && t.Security != ImplicitTLS {
		return fmt.Errorf("will not send a password to %s without checking its certificate", t.Name)
	}
	encode := func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }
	steps := []string{"AUTH LOGIN", encode(t.User), encode(t.Password)}
	if slices.Contains(strings.Fields(c.extensions["AUTH"]), "PLAIN") {
		steps = []string{"AUTH PLAIN " + encode("\x00"+t.User+"\x00"+t.Password)}
	}
	for i, step := range steps {
		want := 3
		if i == len(steps)-1 {
			want = 2
		}
		c.send("%s", step)
		if _, err := c.expect("AUTH", want); err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) has(extension string) bool {
	_, ok := c.extensions[extension]
	return ok
}

// WantsBulk reports whether the server says CMAWARE, and allows a message of that size.
func (c *Client) WantsBulk(size int64) bool {
	return c.has(keyword) && (c.MaxSize() == 0 || size <= c.MaxSize())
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

// Close says goodbye, without waiting long for an answer.
func (c *Client) Close() {
	if !c.broken {
		c.socket.setTimeout(time.Second)
		c.send("QUIT")
		_, _ = c.expect("QUIT", 2)
	}
	c.broken = true
	_ = c.socket.Close()
}

// send buffers a command. The next expect flushes it, and reports any failure.
func (c *Client) send(format string, args ...any) {
	fmt.Fprintf(c.out, format+"\r\n", args...)
}

var (
	replyLine    = regexp.MustCompile(`^([2-5]\d\d)(?:([ -])(.*?))?\r?\n$`)
	statusPrefix = regexp.MustCompile(`^([245]\.\d{1,3}\.\d{1,3})(\s+|$)`)
)

// expect reads the reply to a command, whose first digit should be class.
func (c *Client) expect(command string, class int) (lines []string, err error) {
	if err := c.out.Flush(); err != nil {
		return nil, c.lost(command, err)
	}
	return c.read(command, class)
}

func (c *Client) read(command string, class int) (lines []string, err error) {
	const maxLines = 100
	c.socket.renew()
	var code int
	for more := true; more; {
		raw, err := c.in.ReadSlice('\n')
		if err != nil {
			return nil, c.lost(command, err)
		}
		m := replyLine.FindStringSubmatch(string(raw))
		if m == nil || len(lines) == maxLines {
			return nil, c.lost(command, fmt.Errorf("not an SMTP reply: %.80q", raw))
		}
		code, _ = strconv.Atoi(m[1])
		lines, more = append(lines, m[3]), m[2] == "-"
	}
	switch {
	case code/100 == class:
		return lines, nil
	case code < 400:
		return nil, c.lost(command, fmt.Errorf("unexpected reply %d", code))
	}
	refusal := &Error{Code: code, Remote: c.target.Name, Command: command}
	for i, line := range lines {
		if m := statusPrefix.FindStringSubmatch(line); m != nil {
			refusal.Status, lines[i] = m[1], line[len(m[0]):]
		}
	}
	refusal.Text = oneLine(strings.Join(lines, " "), 700)
	c.broken = c.broken || code == 421
	return nil, refusal
}

func (c *Client) lost(command string, err error) error {
	c.broken = true
	return fmt.Errorf("lost %s at %s: %w", c.target.Name, command, err)
}
