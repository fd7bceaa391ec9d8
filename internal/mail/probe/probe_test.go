package probe

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
)

// A role takes all mail, under the queue id "role".
type role struct {
	esmtp.Handler
}

func (role) Message(context.Context, esmtp.Peer, *esmtp.Envelope, io.Reader) (string, error) {
	return "role", nil
}

func TestOnlyAProbeIsKeptFromTheRole(t *testing.T) {
	probe := Envelope("x").Recipients[0]
	person := esmtp.Recipient{Address: "b@plain.test"}
	for _, c := range []struct {
		env  esmtp.Envelope
		want string
	}{
		{env: Envelope("x"), want: "probe"},
		{env: esmtp.Envelope{From: "a@sender.test", Recipients: []esmtp.Recipient{probe}}, want: "role"},
		{env: esmtp.Envelope{Recipients: []esmtp.Recipient{probe, person}}, want: "role"},
		{env: esmtp.Envelope{Recipients: []esmtp.Recipient{person}}, want: "role"},
	} {
		got, err := Intercept(role{}, nil, config.Hop{}).Message(t.Context(), esmtp.Peer{}, &c.env, strings.NewReader(""))
		if got != c.want || err != nil {
			t.Errorf("%+v: got %q and %v, want %q", c.env, got, err, c.want)
		}
	}
}

func TestOnlyTheLatestProbesAreRemembered(t *testing.T) {
	handler := Intercept(role{}, nil, config.Hop{})
	for n := range maxResults + 1 {
		env := Envelope(strconv.Itoa(n))
		_, err := handler.Message(t.Context(), esmtp.Peer{}, &env, strings.NewReader(Text))
		testenv.Check(t, err)
	}
	for id, want := range map[int]string{0: "has not arrived", 1: "<nil>", maxResults: "<nil>"} {
		question := esmtp.Recipient{Address: strconv.Itoa(id) + "@" + resultDomain}
		err := handler.Recipient(t.Context(), esmtp.Peer{}, &esmtp.Envelope{}, &question)
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("probe %d: got %v, want %s", id, err, want)
		}
	}
}
