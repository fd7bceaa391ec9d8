package inbound

import (
	"fmt"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

func TestMailThatCouldBeRelayedOrLoopWaits(t *testing.T) {
	const lmtp, smtp, relay = "lmtp://127.0.0.1:24", "127.0.0.1:2525", "127.0.0.1:10026"
	for _, c := range []struct{ nextHop, to, want string }{
		{nextHop: lmtp, to: "b@sender.test", want: "<nil>"},
		{nextHop: lmtp, to: "root@mail.sender.test", want: "<nil>"},
		{nextHop: lmtp, to: "b%plain.test@sender.test", want: "<nil>"},
		{nextHop: smtp, to: "b@SENDER.test", want: "<nil>"},
		{nextHop: smtp, to: "root@mail.sender.test", want: "mail.sender.test is not in its local_domains"},
		{nextHop: smtp, to: "plain.test!b@sender.test", want: "for a route"},
		{nextHop: relay, to: "b@sender.test", want: "back to the relay"},
		{to: "b@sender.test", want: "back to the relay"},
		{to: "b@plain.test", want: "does not relay"},
	} {
		cfg := testconfig.Load(t, fmt.Sprintf("delivery.relay = %q", relay))
		cfg.Incoming.NextHop = config.Hop{}
		if c.nextHop != "" {
			testenv.Check(t, cfg.Incoming.NextHop.UnmarshalText([]byte(c.nextHop)))
		}
		got := fmt.Sprint(checkWayToMailbox(cfg, c.to))
		if !strings.Contains(got, c.want) || (got != "<nil>" && !strings.Contains(got, "451")) {
			t.Errorf("%s by %q: got %s, want %s", c.to, c.nextHop, got, c.want)
		}
	}
}

func TestAHiddenRecipientIsCheckedOnlyForAProbe(t *testing.T) {
	cfg := testconfig.Load(t, `rule = [{to = ["journal-*@sender.test"], hidden = true}]`)
	for _, c := range []struct {
		from, to string
		want     bool
	}{
		{from: "x@far.test", to: "journal-1@sender.test", want: true},
		{from: "", to: "journal-1@sender.test", want: true},
		{from: "x@far.test", to: "b@sender.test", want: false},
		{from: "double-bounce@mail.sender.test", to: "journal-1@sender.test", want: false},
	} {
		if got := skipsCallOut(cfg, c.from, c.to); got != c.want {
			t.Errorf("%+v: got %t", c, got)
		}
	}
}
