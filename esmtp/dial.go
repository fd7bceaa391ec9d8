package esmtp

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"slices"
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

// errTLS marks a failure after which an opportunistic client tries again without TLS.
var errTLS = errors.New("TLS failed")

// Dial connects, greets, and sets up TLS and AUTH.
func Dial(ctx context.Context, target Target) (*Client, error) {
	c, err := dialOnce(ctx, target)
	if errors.Is(err, errTLS) && target.Security == Opportunistic {
		target.Security = Plaintext
		return dialOnce(ctx, target)
	}
	return c, err
}

func dialOnce(ctx context.Context, target Target) (*Client, error) {
	conn, err := target.Connect(ctx)
	if err != nil {
		return nil, err
	}
	c := &Client{target: target, socket: &idleConn{Conn: conn, timeout: target.Timeout}}
	c.setStream(c.socket)

	stopWatching := c.closeOnCancel(ctx)
	defer stopWatching()
	if err := c.open(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return c, nil
}

// open takes a new connection to the point where it can send mail.
func (c *Client) open(ctx context.Context) error {
	target := c.target
	if target.Proxy != nil {
		c.send("%s", proxyLine(*target.Proxy))
	}
	if target.Security == ImplicitTLS {
		if err := c.handshake(ctx); err != nil {
			return err
		}
	}

	greeting, err := c.expect("the connection", completed)
	if err != nil {
		return err
	}
	c.greetedCMAware = greetingSaysCMAware(greeting)
	if err := c.hello(); err != nil {
		return err
	}

	if target.Security == StartTLS || (target.Security == Opportunistic && c.has("STARTTLS")) {
		if err := c.startTLS(ctx); err != nil {
			return err
		}
	}
	if target.User != "" {
		return c.login()
	}
	return nil
}

// proxyLine returns the header of version 1 of the PROXY protocol.
func proxyLine(p Peer) string {
	family := "TCP4"
	if p.Remote.Addr().Is6() {
		family = "TCP6"
	}
	return fmt.Sprintf("PROXY %s %s %s %d %d",
		family, p.Remote.Addr(), p.Local.Addr(), p.Remote.Port(), p.Local.Port())
}

// hello greets the server and notes its extensions. It falls back to HELO if EHLO is refused.
func (c *Client) hello() error {
	verb := "EHLO"
	if c.target.LMTP {
		verb = "LHLO"
	}
	c.send("%s %s", verb, c.target.Hostname)
	lines, err := c.expect(verb, completed)
	if IsPermanent(err) && !c.target.LMTP {
		c.send("HELO %s", c.target.Hostname)
		lines, err = c.expect("HELO", completed)
	}
	if err != nil {
		return err
	}

	// The first line is the server's name.
	c.extensions = map[string]string{}
	for _, line := range lines[1:] {
		name, params, _ := strings.Cut(strings.ToUpper(line), " ")
		c.extensions[name] = params
	}
	return nil
}

func (c *Client) startTLS(ctx context.Context) error {
	if !c.has("STARTTLS") {
		return fmt.Errorf("%s does not offer STARTTLS, which is required", c.target.Name)
	}
	c.send("STARTTLS")
	if _, err := c.expect("STARTTLS", completed); err != nil {
		return fmt.Errorf("%w: %w", errTLS, err)
	}
	if err := c.handshake(ctx); err != nil {
		return err
	}
	if err := c.hello(); err != nil {
		return fmt.Errorf("%w: %w", errTLS, err)
	}
	return nil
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

	// The flush sends the PROXY header, which must come before TLS.
	stream := tls.Client(c.socket, config)
	if err := errors.Join(c.out.Flush(), stream.HandshakeContext(ctx)); err != nil {
		return fmt.Errorf("%w with %s: %w", errTLS, c.target.Name, err)
	}
	c.setStream(stream)
	return nil
}

// login uses AUTH PLAIN if the server offers it, and AUTH LOGIN otherwise.
func (c *Client) login() error {
	target := c.target
	if target.Security != StartTLS && target.Security != ImplicitTLS {
		return fmt.Errorf("will not send a password to %s without checking its certificate", target.Name)
	}

	if slices.Contains(strings.Fields(c.extensions["AUTH"]), "PLAIN") {
		return c.authStep("AUTH PLAIN "+encodeBase64("\x00"+target.User+"\x00"+target.Password), completed)
	}
	if err := c.authStep("AUTH LOGIN", intermediate); err != nil {
		return err
	}
	if err := c.authStep(encodeBase64(target.User), intermediate); err != nil {
		return err
	}
	return c.authStep(encodeBase64(target.Password), completed)
}

func (c *Client) authStep(line string, want replyClass) error {
	c.send("%s", line)
	_, err := c.expect("AUTH", want)
	return err
}

func encodeBase64(s string) string {
	return base64.StdEncoding.EncodeToString([]byte(s))
}
