// Package address compares envelope addresses and domains.
package address

import (
	"fmt"
	"net/mail"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// Real host names hold underscores, which the strict profile refuses.
var profile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.VerifyDNSLength(true))

var hostName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)

// ParseDomain returns the form in which a domain is compared and looked up:
// lower case, in ASCII, with no final dot.
func ParseDomain(name string) (string, error) {
	ascii, err := profile.ToASCII(strings.TrimSuffix(name, "."))
	if err != nil || !hostName.MatchString(ascii) {
		return "", fmt.Errorf("%q is not a domain name", name)
	}
	return ascii, nil
}

// Split cuts an address at its last "@".
func Split(addr string) (local, domain string) {
	i := strings.LastIndexByte(addr, '@')
	if i < 0 {
		return addr, ""
	}
	return addr[:i], addr[i+1:]
}

// Domain returns an address's domain as [ParseDomain] does. What is no domain
// name, such as "[192.0.2.1]", comes back in lower case.
func Domain(addr string) string {
	_, domain := Split(addr)
	if ascii, err := ParseDomain(domain); err == nil {
		return ascii
	}
	return strings.ToLower(domain)
}

// Owner returns the person behind an address: lower case, without its "+tag".
func Owner(addr string) string {
	local, _ := Split(addr)
	if i := strings.IndexByte(local, '+'); i > 0 && local[0] != '"' {
		local = local[:i]
	}
	return strings.ToLower(local) + "@" + Domain(addr)
}

// ToASCII spells an address for a server without SMTPUTF8. It reports false if
// the local part has no such spelling.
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

// ForceASCII replaces every other character by a question mark.
func ForceASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if r >= utf8.RuneSelf {
			return '?'
		}
		return r
	}, s)
}

// IsPlain reports whether s is a bare address, which is safe in a header and in a command.
func IsPlain(s string) bool {
	parsed, err := mail.ParseAddress(s)
	return err == nil && parsed.Address == s && len(s) <= 254 && !strings.ContainsAny(s, " \"")
}
