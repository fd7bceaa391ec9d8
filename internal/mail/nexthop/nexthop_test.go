package nexthop

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

func TestWhereMailUsuallyGoes(t *testing.T) {
	direct := testconfig.Load(t, `delivery.routes."routed.test" = "route.test:25"`)
	relayed := testconfig.Load(t, `delivery.relay = "relay.test:25"`, `incoming.next_hop = "inside.test:25"`)
	for want, got := range map[string]Destination{
		"the MX of far.test": Usual(direct, "far.test", false),
		"route.test:25":      Usual(direct, "routed.test", true),
		"relay.test:25":      Usual(relayed, "far.test", false),
		"inside.test:25":     Usual(relayed, "sender.test", true),
	} {
		if got.String() != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// deadNetwork has the given MX hosts, best first. Each has five addresses, and none answers.
func deadNetwork(dialled *[]string, hosts ...string) Network {
	notFound := &net.DNSError{IsNotFound: true}
	return Network{
		LookupMX: func(context.Context, string) ([]*net.MX, error) {
			if len(hosts) == 0 {
				return nil, notFound
			}
			var records []*net.MX
			for i, host := range hosts {
				records = append(records, &net.MX{Host: host, Pref: uint16(i)})
			}
			return records, nil
		},
		LookupHost: func(_ context.Context, name string) ([]string, error) {
			if name == "unknown.test." {
				return nil, notFound
			}
			first := name[:1]
			return []string{first + "1", first + "2", first + "3", first + "4", first + "5"}, nil
		},
		Dial: func(_ context.Context, _, address string) (net.Conn, error) {
			*dialled = append(*dialled, strings.TrimSuffix(address, ":25"))
			time.Sleep(time.Second)
			return nil, errors.New("timed out")
		},
	}
}

func TestWhichServersOfADomainAreTried(t *testing.T) {
	cfg := testconfig.Load(t)
	for _, c := range []struct {
		domain  string
		hosts   []string
		dialled string
		verdict string // empty if the mail is to wait
	}{
		{"far.test", []string{"a.test.", "b.test.", "c.test."}, "[a1 a2 a3 b1 b2 b3 c1 c2 c3 c4]", ""},
		{"far.test", nil, "[f1 f2 f3 f4 f5]", ""},
		{"far.test", []string{"unknown.test."}, "[]", ""},
		{"far.test", []string{"a.test.", "MAIL.sender.test.", "b.test."}, "[a1 a2 a3 a4 a5]", ""},
		{"far.test", []string{"mail.sender.test.", "b.test."}, "[]", "5.4.6"},
		{"far.test", []string{"."}, "[]", "5.1.10"},
		{"unknown.test", nil, "[]", "5.1.2"},
		{"sender.test", nil, "[]", ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			var dialled []string
			dialer, err := NewDialer(cfg, deadNetwork(&dialled, c.hosts...))
			testenv.Check(t, err)
			_, err = dialer.dial(t.Context(), Destination{Domain: c.domain}, nil, nil)

			verdict := ""
			if reply, ok := errors.AsType[*esmtp.Error](err); ok {
				verdict = reply.Status
			}
			waits := errors.Is(err, ErrUnreachable)
			if fmt.Sprint(dialled) != c.dialled || verdict != c.verdict || waits != (c.verdict == "") {
				t.Errorf("%s with %v: dialled %v, and got %v", c.domain, c.hosts, dialled, err)
			}
		})
	}
}

func TestARefusedGreetingIsNeverFinal(t *testing.T) {
	err := dialError(Destination{Domain: "far.test"}, &esmtp.Error{Code: 554, Remote: "mx.far.test"})
	if esmtp.IsPermanent(err) || !errors.Is(err, ErrUnreachable) {
		t.Errorf("got %v", err)
	}
}

func TestAFailureIsRememberedForAsLongAsItTook(t *testing.T) {
	cfg := testconfig.Load(t, `delivery.relay = "relay.test:25"`)
	synctest.Test(t, func(t *testing.T) {
		var dialled []string
		dialer, err := NewDialer(cfg, deadNetwork(&dialled))
		testenv.Check(t, err)
		conn := dialer.NewConnection(Usual(cfg, "far.test", false), &FailureCache{})
		for _, c := range []struct {
			pause time.Duration
			dials int
		}{{0, 1}, {900 * time.Millisecond, 1}, {200 * time.Millisecond, 2}} {
			time.Sleep(c.pause)
			if _, err := conn.WantsBulk(t.Context(), 1); !errors.Is(err, ErrUnreachable) || len(dialled) != c.dials {
				t.Errorf("after %s more: %d dials, and %v", c.pause, len(dialled), err)
			}
		}
	})
}
