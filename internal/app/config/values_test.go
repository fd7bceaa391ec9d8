package config

import (
	"encoding"
	"fmt"
	"testing"
)

// testParsing checks what each text is parsed as. An empty result means that the text must be refused.
func testParsing[T any](t *testing.T, results map[string]string) {
	t.Helper()
	for text, want := range results {
		value := new(T)
		err := any(value).(encoding.TextUnmarshaler).UnmarshalText([]byte(text))
		got := fmt.Sprint(*value)
		if stringer, ok := any(value).(fmt.Stringer); ok {
			got = stringer.String()
		}
		if (err != nil) != (want == "") || (want != "" && got != want) {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestHop(t *testing.T) {
	testParsing[Hop](t, map[string]string{
		"a.test":            "a.test:25",
		"[::1]":             "[::1]:25",
		"smtp://a.test:26":  "a.test:26",
		"smtp+tls://a.test": "smtp+tls://a.test:587",
		"smtps://a.test":    "smtps://a.test:465",
		"lmtp:///run/lmtp":  "lmtp:///run/lmtp",
		"smtp:///run/lmtp":  "",
		":25":               "",
		"a.test:99999":      "",
		"me@a.test:25":      "",
	})
}

func TestURL(t *testing.T) {
	testParsing[URL](t, map[string]string{
		"https://a.test/media/":    "https://a.test/media",
		"https://bücher.test:8443": "https://xn--bcher-kva.test:8443",
		"a.test":                   "",
		"https://a.test/?x":        "",
		"https://me@a.test":        "",
		"https://a.test/%":         "",
	})
}

func TestRate(t *testing.T) {
	testParsing[Rate](t, map[string]string{"800kbit/s": "800000", "2Mbit": "2000000", "2MB/s": "", "100": ""})
}

func TestNetwork(t *testing.T) {
	testParsing[Network](t, map[string]string{"192.0.2.0/24": "192.0.2.0/24", "::1": "::1/128", "lan": ""})
}

func TestIMAPServer(t *testing.T) {
	testParsing[IMAPServer](t, map[string]string{
		"imaps://a.test":     "{a.test:993 true}",
		"imap://a.test:1143": "{a.test:1143 false}",
		"pop3://a.test":      "",
	})
}
