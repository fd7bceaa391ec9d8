package shell

import "testing"

func TestQuote(t *testing.T) {
	for word, want := range map[string]string{
		"/etc/cmmail/cmmail.toml": "/etc/cmmail/cmmail.toml",
		"/home/jürgen/a+b@c":      "/home/jürgen/a+b@c",
		"":                        "''",
		"/srv/my mail":            "'/srv/my mail'",
		"~/$HOME":                 "'~/$HOME'",
		"it's":                    `'it'\''s'`,
		"line\n":                  "'line\n'",
	} {
		if got := Quote(word); got != want {
			t.Errorf("Quote(%q) = %s, want %s", word, got, want)
		}
	}
}
