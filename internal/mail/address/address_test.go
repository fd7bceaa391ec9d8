package address

import (
	"strings"
	"testing"
)

func TestOwner(t *testing.T) {
	tests := map[string]string{
		"Alice+Holiday@Sender.TEST": "alice@sender.test",
		"+15551234@sender.test":     "+15551234@sender.test",
		`"a+b@c"@sender.test`:       `"a+b@c"@sender.test`,
		"Jörg@Bücher.test.":         "jörg@xn--bcher-kva.test",
	}
	for addr, want := range tests {
		if got := Owner(addr); got != want {
			t.Errorf("Owner(%q) = %q, want %q", addr, got, want)
		}
	}
}

func TestDomain(t *testing.T) {
	tests := map[string]string{
		"a@Mail_1.Sender.TEST.": "mail_1.sender.test",
		"a@[IPv6:::1]":          "[ipv6:::1]",
		"postmaster":            "",
	}
	for addr, want := range tests {
		if got := Domain(addr); got != want {
			t.Errorf("Domain(%q) = %q, want %q", addr, got, want)
		}
	}
}

func TestParseDomainRefuses(t *testing.T) {
	for _, name := range []string{"", "a b.test", "a@b.test", "https://b.test", "a..test", "*.test"} {
		if got, err := ParseDomain(name); err == nil {
			t.Errorf("%q was read as %q", name, got)
		}
	}
}

func TestToASCII(t *testing.T) {
	if got, ok := ToASCII("Bob@bücher.test"); !ok || got != "Bob@xn--bcher-kva.test" {
		t.Errorf("got %q, %v", got, ok)
	}
	if got, ok := ToASCII("jörg@plain.test"); ok {
		t.Errorf("got %q for a local part with no ASCII form", got)
	}
}

func TestIsPlain(t *testing.T) {
	tooLong := strings.Repeat("a", maxAddress) + "@b.test"
	tests := map[string]bool{
		"a+tag@b.test":      true,
		"jörg@bücher.test":  true,
		"<a@b.test>":        false,
		"A <a@b.test>":      false,
		`"a b"@b.test`:      false,
		"a@b.test\r\nBcc:x": false,
		"a@b.test,c@d.test": false,
		"no-domain":         false,
		tooLong:             false,
	}
	for s, want := range tests {
		if got := IsPlain(s); got != want {
			t.Errorf("IsPlain(%q) = %v, want %v", s, got, want)
		}
	}
}
