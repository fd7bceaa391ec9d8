package queue

import (
	"testing"

	"cmmail/esmtp"
)

func TestAnAliasIsKnownWithOrWithoutItsDomain(t *testing.T) {
	for original, want := range map[string]string{
		"team@y.test": "team@y.test",
		"team":        "team@x.test",
		"Bob":         "",
		"":            "",
	} {
		to := esmtp.Recipient{Address: "bob@x.test", Original: original}
		env := Envelope{Envelope: esmtp.Envelope{From: "a@x.test", Recipients: []esmtp.Recipient{to}}}
		if got := env.WrittenAs(0); got != want {
			t.Errorf("%q: got %q, want %q", original, got, want)
		}
	}
}
