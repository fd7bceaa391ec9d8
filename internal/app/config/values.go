package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
)

// A Size is in bytes.
type Size int64

// UnmarshalText reads "1MiB" or "25MB".
func (s *Size) UnmarshalText(text []byte) error {
	n, err := units.ParseSize(string(text))
	*s = Size(n)
	return err
}

// A Rate is in bits per second.
type Rate int64

// UnmarshalText reads "800kbit/s" or "100Mbit".
func (r *Rate) UnmarshalText(text []byte) error {
	size, isRate := strings.CutSuffix(strings.TrimSuffix(strings.ToLower(string(text)), "/s"), "bit")
	n, err := units.ParseSize(size + "b")
	if *r = Rate(n); err != nil || !isRate {
		return fmt.Errorf("%q is not a rate: write it like \"100Mbit/s\"", text)
	}
	return nil
}

// A Duration may be written in days.
type Duration time.Duration

// UnmarshalText reads "90s", "12h" or "30d".
func (d *Duration) UnmarshalText(text []byte) error {
	n, err := units.ParseDuration(string(text))
	*d = Duration(n)
	return err
}

// Std returns d as the standard type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

// A Domain is in the form of [address.ParseDomain].
type Domain string

// UnmarshalText reads a domain name.
func (d *Domain) UnmarshalText(text []byte) error {
	name, err := address.ParseDomain(string(text))
	if err != nil {
		return fmt.Errorf("%w: write it like \"example.org\"", err)
	}
	*d = Domain(name)
	return nil
}

// An Address is a host and a port, or empty.
type Address string

// UnmarshalText reads "127.0.0.1:25" or ":25".
func (a *Address) UnmarshalText(text []byte) error {
	if *a = Address(text); len(text) > 0 && !isHostPort(string(text)) {
		return fmt.Errorf("%q is not a host and port: write it like \"127.0.0.1:10025\"", text)
	}
	return nil
}

func isHostPort(s string) bool {
	host, port, err := net.SplitHostPort(s)
	_, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil && !strings.ContainsAny(host, " /@")
}

// A Network is a range of client addresses.
type Network struct{ netip.Prefix }

// UnmarshalText reads "192.0.2.0/24" or a single address.
func (n *Network) UnmarshalText(text []byte) (err error) {
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		n.Prefix = netip.PrefixFrom(addr, addr.BitLen())
		return nil
	}
	if n.Prefix, err = netip.ParsePrefix(string(text)); err != nil {
		return fmt.Errorf("%q is not a network: write it like \"192.0.2.0/24\"", text)
	}
	return nil
}

// A URL is the start of every link. It has no final slash.
type URL struct{ url.URL }

// UnmarshalText reads "https://media.example.org" or "https://example.org/media".
func (u *URL) UnmarshalText(text []byte) error {
	parsed, err := url.Parse(strings.TrimRight(string(text), "/"))
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Hostname() == "" ||
		parsed.User != nil || strings.ContainsAny(string(text), "?#{}\"<> ") {
		return fmt.Errorf("%q cannot start a link: write it like \"https://media.example.org\", with no query", text)
	}
	if !address.IsASCII(parsed.Host) {
		ascii, err := address.ParseDomain(parsed.Hostname())
		if err != nil {
			return err
		}
		parsed.Host = strings.Replace(parsed.Host, parsed.Hostname(), ascii, 1)
	}
	u.URL = *parsed
	return nil
}

// Link returns the URL of a token's page.
func (u URL) Link(token string) string {
	return u.String() + "/cm/" + token
}

// A Hop is a server that mail is handed to. The zero Hop is none.
type Hop struct {
	Scheme  Scheme
	Address string // host and port, or for LMTP the path of a socket
}

// A Scheme is how to talk to a hop.
type Scheme string

// The schemes.
const (
	SchemeSMTP     Scheme = "smtp"       // with STARTTLS if offered
	SchemeStartTLS Scheme = "smtp+tls"   // STARTTLS with a valid certificate
	SchemeSMTPS    Scheme = "smtps"      // implicit TLS with a valid certificate
	SchemeProxy    Scheme = "smtp+proxy" // tells the hop who our client was; for incoming mail only
	SchemeLMTP     Scheme = "lmtp"
)

var defaultPorts = map[Scheme]string{SchemeSMTP: "25", SchemeStartTLS: "587", SchemeSMTPS: "465", SchemeProxy: "25", SchemeLMTP: "24"}

// UnmarshalText reads "host:port", or that after a scheme.
func (h *Hop) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*h = Hop{}
		return nil
	}
	scheme, rest, found := strings.Cut(string(text), "://")
	if !found {
		scheme, rest = string(SchemeSMTP), scheme
	}
	*h = Hop{Scheme(scheme), rest}
	port, known := defaultPorts[h.Scheme]
	if h.Scheme == SchemeLMTP && h.IsSocket() {
		return nil
	}
	if !strings.Contains(rest, ":") || strings.HasSuffix(rest, "]") {
		h.Address += ":" + port
	}
	if !known || !isHostPort(h.Address) || strings.HasPrefix(h.Address, ":") {
		return fmt.Errorf("%q is not a next hop: write \"host:port\", alone or after smtp+tls://, smtps://, smtp+proxy:// or lmtp://", text)
	}
	return nil
}

// IsSocket reports whether the address is a Unix socket.
func (h Hop) IsSocket() bool { return strings.HasPrefix(h.Address, "/") }

func (h Hop) String() string {
	if h.Scheme == SchemeSMTP {
		return h.Address
	}
	return string(h.Scheme) + "://" + h.Address
}

// An IMAPServer is where mailboxes are. The zero value is none.
type IMAPServer struct {
	Address     string
	ImplicitTLS bool
}

// UnmarshalText reads "imaps://host" or "imap://host:143".
func (s *IMAPServer) UnmarshalText(text []byte) error {
	u, err := url.Parse(string(text))
	if err != nil || (u.Scheme != "imap" && u.Scheme != "imaps") || u.Hostname() == "" {
		return fmt.Errorf("%q is not an IMAP server: write it like \"imaps://mail.example.org\" or \"imap://127.0.0.1:143\"", text)
	}
	port := cmp.Or(u.Port(), map[string]string{"imap": "143", "imaps": "993"}[u.Scheme])
	*s = IMAPServer{net.JoinHostPort(u.Hostname(), port), u.Scheme == "imaps"}
	return nil
}
