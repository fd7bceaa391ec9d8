package address

import "testing"

func TestOwner(t *testing.T) {
	for addr, want := range map[string]string{
		"Alice+Holiday@Sender.TEST": "alice@sender.test",
		"+15551234@sender.test":     "+15551234@sender.test",
		`"a+b@c"@sender.test`:       `"a+b@c"@sender.test`,
		"Jörg@Bücher.test.":         "jörg@xn--bcher-kva.test",
	} {
		if got := Owner(addr); got != want {
			t.Errorf("Owner(%q) = %q, want %q", addr, got, want)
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

func TestParseDomainRefuses(t *testing.T) {
	for _, name := range []string{"", "a b.test", "a@b.test", "https://b.test", "a..test", "*.test"} {
		if got, err := ParseDomain(name); err == nil {
			t.Errorf("%q: read as %q", name, got)
		}
	}
}
