package nexthop

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"sync"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/network/certs"
)

const connectTimeout = 30 * time.Second

// ErrUnreachable marks a failure to get as far as MAIL. Even a 5xx at that stage is about the
// server or our set-up, not about the message, so it is never final.
var ErrUnreachable = errors.New("cannot reach")

// A Network is how a [Dialer] looks up names and opens connections.
type Network struct {
	Dial       func(ctx context.Context, network, address string) (net.Conn, error)
	LookupMX   func(ctx context.Context, name string) ([]*net.MX, error)
	LookupHost func(ctx context.Context, name string) ([]string, error)
}

// RealNetwork returns the machine's network, with the configured resolver.
func RealNetwork(cfg *config.Config) Network {
	resolver := cfg.Resolver()
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		return cfg.Dial(ctx, network, address)
	}
	return Network{Dial: dial, LookupMX: resolver.LookupMX, LookupHost: resolver.LookupHost}
}

// A Dialer finds a destination's servers and connects to one.
type Dialer struct {
	cfg           *config.Config
	network       Network
	tls           *tls.Config
	relayPassword string
	sizeLimits    sync.Map // from a Destination to an int64
}

// NewDialer reads the certificates and the password that the configuration names.
func NewDialer(cfg *config.Config, network Network) (*Dialer, error) {
	tlsConfig, err := certs.ClientConfig(cfg)
	if err != nil {
		return nil, err
	}
	password, err := cfg.Secret("delivery.relay_password_file", cfg.Delivery.RelayPasswordFile)
	if err != nil {
		return nil, err
	}
	return &Dialer{cfg: cfg, network: network, tls: tlsConfig, relayPassword: password}, nil
}

// Check asks a destination whether it would take mail for an envelope, and sends none.
// peer is the client that the mail comes from.
func (d *Dialer) Check(ctx context.Context, dest Destination, peer *esmtp.Peer, env esmtp.Envelope) error {
	client, err := d.dial(ctx, dest, peer, nil)
	if err != nil {
		return err
	}
	defer client.Close()
	d.sizeLimits.Store(dest, client.MaxSize())
	return client.Check(ctx, env)
}

// SizeLimit returns the SIZE that a destination advertised at the last [Dialer.Check], or 0.
func (d *Dialer) SizeLimit(dest Destination) int64 {
	stored, _ := d.sizeLimits.Load(dest)
	limit, _ := stored.(int64)
	return limit
}

// Probe connects to a hop as a delivery would, and returns the SIZE that it advertises, or 0.
func (d *Dialer) Probe(ctx context.Context, hop config.Hop) (int64, error) {
	here := netip.MustParseAddrPort("127.0.0.1:25")
	client, err := d.dialHop(ctx, hop, &esmtp.Peer{Remote: here, Local: here, Hello: string(d.cfg.Hostname)})
	if err != nil {
		return 0, err
	}
	defer client.Close()
	return client.MaxSize(), nil
}

// dial connects. peer is the client to announce to a hop that takes the PROXY protocol, and
// avoid names the MX servers that are not to be used.
func (d *Dialer) dial(ctx context.Context, dest Destination, peer *esmtp.Peer, avoid []mxServer) (*session, error) {
	if dest.IsMX() {
		opened, err := d.dialMX(ctx, dest.Domain, avoid)
		if err != nil {
			return nil, dialError(dest, err)
		}
		return opened, nil
	}
	client, err := d.dialHop(ctx, dest.Hop, peer)
	if err != nil {
		return nil, dialError(dest, err)
	}
	return &session{Client: client}, nil
}

func dialError(dest Destination, err error) error {
	// A reply with no remote server is our own verdict on the domain, such as a null MX.
	if reply, ok := errors.AsType[*esmtp.Error](err); ok && reply.Remote == "" {
		return err
	}
	// The cause is kept as text only, so that a 5xx in it cannot bounce the message.
	return fmt.Errorf("%w %s: %s", ErrUnreachable, dest, err.Error())
}

func (d *Dialer) dialHop(ctx context.Context, hop config.Hop, peer *esmtp.Peer) (*esmtp.Client, error) {
	network := "tcp"
	if hop.IsSocket() {
		network = "unix"
	}
	target := d.target(hop.Address, network, hop.Address)
	switch hop.Scheme {
	case config.SchemeLMTP:
		target.LMTP = true
	case config.SchemeStartTLS:
		target.Security = esmtp.StartTLS
	case config.SchemeSMTPS:
		target.Security = esmtp.ImplicitTLS
	case config.SchemeProxy:
		target.Proxy = peer
		target.Hostname = SafeHostName(peer.Hello)
	}
	if hop == d.cfg.Delivery.Relay {
		target.User = d.cfg.Delivery.RelayUser
		target.Password = d.relayPassword
	}
	return esmtp.Dial(ctx, target)
}

func (d *Dialer) target(name, network, address string) esmtp.Target {
	return esmtp.Target{
		Name:     name,
		Hostname: string(d.cfg.Hostname),
		Timeout:  d.cfg.Delivery.Timeout.Std(),
		TLS:      d.tls,
		Connect: func(ctx context.Context) (net.Conn, error) {
			return d.network.Dial(ctx, network, address)
		},
	}
}

var notInHostName = regexp.MustCompile(`[^A-Za-z0-9.:\[\]_-]`)

// SafeHostName makes the name that a client gave in EHLO safe to repeat in a command or a header.
func SafeHostName(hello string) string {
	return notInHostName.ReplaceAllString(hello, "_")
}
