package config

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"strings"

	"cmmail/internal/text/choice"
)

// A Hop is a server that mail is handed to. The zero Hop means that none is set.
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

var hopPorts = map[Scheme]string{
	SchemeSMTP:     "25",
	SchemeStartTLS: "587",
	SchemeSMTPS:    "465",
	SchemeProxy:    "25",
	SchemeLMTP:     "24",
}

// UnmarshalText reads "host:port" or "scheme://host:port". The port may be left out.
func (h *Hop) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*h = Hop{}
		return nil
	}
	*h = Hop{Scheme: SchemeSMTP, Address: string(text)}
	if scheme, rest, found := strings.Cut(string(text), "://"); found {
		h.Scheme, _ = choice.Find(Scheme(scheme), slices.Collect(maps.Keys(hopPorts))...)
		h.Address = rest
	}
	if h.Scheme == SchemeLMTP && h.IsSocket() {
		return nil
	}

	defaultPort, known := hopPorts[h.Scheme]
	// The colons of an IPv6 address are inside brackets.
	hasPort := strings.Contains(h.Address, ":") && !strings.HasSuffix(h.Address, "]")
	if !hasPort {
		h.Address += ":" + defaultPort
	}
	hasHost := !strings.HasPrefix(h.Address, ":")
	if !known || !hasHost || !isHostPort(h.Address) {
		return fmt.Errorf(`%q is not a next hop: write "host:port", `+
			"alone or after smtp+tls://, smtps://, smtp+proxy:// or lmtp://", text)
	}
	return nil
}

// IsSocket reports whether the address is a Unix socket.
func (h Hop) IsSocket() bool {
	return strings.HasPrefix(h.Address, "/")
}

func (h Hop) isZero() bool {
	return h == Hop{}
}

func (h Hop) String() string {
	if h.Scheme == SchemeSMTP {
		return h.Address
	}
	return string(h.Scheme) + "://" + h.Address
}

// An IMAPServer is where mailboxes are. The zero value means that none is set.
type IMAPServer struct {
	Address     string
	ImplicitTLS bool
}

var imapPorts = map[string]string{"imap": "143", "imaps": "993"}

// UnmarshalText reads "imaps://host" or "imap://host:143".
func (s *IMAPServer) UnmarshalText(text []byte) error {
	u, err := url.Parse(string(text))
	if err != nil || imapPorts[u.Scheme] == "" || u.Hostname() == "" {
		return fmt.Errorf(
			`%q is not an IMAP server: write it like "imaps://mail.example.org" or "imap://127.0.0.1:143"`, text)
	}
	port := cmp.Or(u.Port(), imapPorts[u.Scheme])
	*s = IMAPServer{Address: net.JoinHostPort(u.Hostname(), port), ImplicitTLS: u.Scheme == "imaps"}
	return nil
}
