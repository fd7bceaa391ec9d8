// Package address parses, normalises and compares envelope addresses and domains. Use [Domain] to route an address,
// and [Owner] to tell whether two addresses belong to the same person.
package address

import (
	"fmt"
	"net/mail"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// maxAddress is the longest address that fits in an SMTP path (RFC 5321 §4.5.3.1.3).
const maxAddress = 254

// idnaProfile is not strict, because real host names hold underscores.
var idnaProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.VerifyDNSLength(true))

var hostName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)

// ParseDomain returns the form in which a domain is compared and looked up: in lower case, in ASCII, and with no
// final dot.
func ParseDomain(name string) (string, error) {
	ascii, err := idnaProfile.ToASCII(strings.TrimSuffix(name, "."))
	if err != nil || !hostName.MatchString(ascii) {
		return "", fmt.Errorf("%q is not a domain name", name)
	}
	return ascii, nil
}

// Split cuts an address at its last "@". Without one, the domain is empty.
func Split(addr string) (local, domain string) {
	at := strings.LastIndexByte(addr, '@')
	if at < 0 {
		return addr, ""
	}
	return addr[:at], addr[at+1:]
}

// Domain returns an address's domain as [ParseDomain] does. If it is not a domain name, such as "[192.0.2.1]", it is
// only put in lower case.
func Domain(addr string) string {
	_, domain := Split(addr)
	ascii, err := ParseDomain(domain)
	if err != nil {
		return strings.ToLower(domain)
	}
	return ascii
}

// Owner returns the address that identifies a person: in lower case, and without its "+tag". A quoted local part has
// no tag, and a "+" at the start does not begin one.
func Owner(addr string) string {
	local, _ := Split(addr)
	if plus := strings.IndexByte(local, '+'); plus > 0 && local[0] != '"' {
		local = local[:plus]
	}
	return strings.ToLower(local) + "@" + Domain(addr)
}

// IsPlain reports whether s is a bare address, which is safe in a header and in a command.
func IsPlain(s string) bool {
	if len(s) > maxAddress || strings.ContainsAny(s, ` "`) {
		return false
	}
	parsed, err := mail.ParseAddress(s)
	if err != nil {
		return false
	}
	return parsed.Address == s
}

// ToASCII spells an address for a server without SMTPUTF8. It reports false if the local part has no such spelling.
func ToASCII(addr string) (string, bool) {
	if IsASCII(addr) {
		return addr, true
	}
	local, _ := Split(addr)
	ascii := local + "@" + Domain(addr)
	return ascii, IsASCII(ascii)
}

// IsASCII reports whether s holds only 7-bit bytes.
func IsASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
}

// ForceASCII replaces each character that is not ASCII by a question mark.
func ForceASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if r >= utf8.RuneSelf {
			return '?'
		}
		return r
	}, s)
}
