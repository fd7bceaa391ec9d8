package config

import (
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
	bytes, err := units.ParseSize(string(text))
	if err != nil {
		return err
	}
	*s = Size(bytes)
	return nil
}

// A Rate is in bits per second.
type Rate int64

// UnmarshalText reads "800kbit/s" or "100Mbit".
func (r *Rate) UnmarshalText(text []byte) error {
	// A rate has the same prefixes as a size, so "100Mbit/s" is parsed as "100mb".
	amount := strings.TrimSuffix(strings.ToLower(string(text)), "/s")
	amount, inBits := strings.CutSuffix(amount, "bit")
	bits, err := units.ParseSize(amount + "b")
	if err != nil || !inBits {
		return fmt.Errorf(`%q is not a rate: write it like "100Mbit/s"`, text)
	}
	*r = Rate(bits)
	return nil
}

// A Duration may be written in days.
type Duration time.Duration

// UnmarshalText reads "90s", "12h" or "30d".
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := units.ParseDuration(string(text))
	if err != nil {
		return err
	}
	*d = Duration(parsed)
	return nil
}

// Std returns d as the standard type.
func (d Duration) Std() time.Duration {
	return time.Duration(d)
}

// A Domain is in the form that [address.ParseDomain] returns.
type Domain string

// UnmarshalText reads a domain name.
func (d *Domain) UnmarshalText(text []byte) error {
	name, err := address.ParseDomain(string(text))
	if err != nil {
		return fmt.Errorf(`%w: write it like "example.org"`, err)
	}
	*d = Domain(name)
	return nil
}

// An Address is a host and a port, or empty.
type Address string

// UnmarshalText reads "127.0.0.1:25" or ":25".
func (a *Address) UnmarshalText(text []byte) error {
	if len(text) > 0 && !isHostPort(string(text)) {
		return fmt.Errorf(`%q is not a host and port: write it like "127.0.0.1:10025"`, text)
	}
	*a = Address(text)
	return nil
}

func isHostPort(s string) bool {
	host, port, err := net.SplitHostPort(s)
	if err != nil || strings.ContainsAny(host, " /@") {
		return false
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return err == nil
}

// A Network is a range of IP addresses.
type Network struct{ netip.Prefix }

// UnmarshalText reads "192.0.2.0/24" or a single address.
func (n *Network) UnmarshalText(text []byte) error {
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		n.Prefix = netip.PrefixFrom(addr, addr.BitLen())
		return nil
	}
	prefix, err := netip.ParsePrefix(string(text))
	if err != nil {
		return fmt.Errorf(`%q is not a network: write it like "192.0.2.0/24"`, text)
	}
	n.Prefix = prefix
	return nil
}

// A URL is the start of every link. It has no final slash, and its host is in ASCII.
type URL struct{ url.URL }

// notInLinks has the characters that would start a query or a fragment, or that are not safe
// in a route's pattern, in HTML or in the text of a mail.
const notInLinks = `?#{}"<> `

// UnmarshalText reads "https://media.example.org" or "https://example.org/media".
func (u *URL) UnmarshalText(text []byte) error {
	parsed, err := url.Parse(strings.TrimRight(string(text), "/"))
	isServer := err == nil && isHTTP(parsed) && parsed.Hostname() != "" && parsed.User == nil
	if !isServer || strings.ContainsAny(string(text), notInLinks) {
		return fmt.Errorf(`%q cannot start a link: write it like "https://media.example.org", with no query`, text)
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

func isHTTP(u *url.URL) bool {
	return u.Scheme == "http" || u.Scheme == "https"
}
