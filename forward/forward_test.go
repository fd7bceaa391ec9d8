package forward

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/storage"
)

func TestWhatIsAForward(t *testing.T) {
	for intent, want := range map[Intent]bool{
		{Subject: "Fwd: x"}: true, {Subject: "FW: Re: x", InReplyTo: true}: true, {Subject: "[list] TR : x"}: true, {Subject: "[Fwd: x]"}: true,
		{Subject: "转发：x"}: true, {Subject: "İLT: x"}: true, {Subject: "Fwd[2]: x"}: true, {Subject: "Note: x", HasMessage: true}: true, {Subject: "VS: x"}: true,
		{Subject: "Re: Fwd: x"}: false, {Subject: "AW: x", HasMessage: true}: false, {Subject: "VS: x", InReplyTo: true}: false,
		{Subject: "Forward thinking"}: false, {Subject: "On fwd: x"}: false,
	} {
		if intent.IsForward() != want {
			t.Errorf("%+v", intent)
		}
	}
}

func TestWhenALinkIsCopied(t *testing.T) {
	now := time.Unix(1e9, 0)
	day := func(n int) time.Time { return now.AddDate(0, 0, n) }
	auto := Policy{Mode: Auto, Lifetime: day(30).Sub(now)}
	later := Policy{Mode: Auto, Lifetime: auto.Lifetime, Until: day(20)}
	got := []bool{
		auto.Copies(day(14), now), auto.Copies(day(16), now), auto.Copies(time.Time{}, now), later.Copies(day(19), now), later.Copies(day(21), now),
		Policy{Mode: Reliable}.Copies(time.Time{}, now), Policy{Mode: Unreliable, Until: day(9)}.Copies(now, now),
	}
	if !slices.Equal(got, []bool{true, false, false, true, false, true, false}) {
		t.Error(got)
	}
}

// A fakeNetwork resolves names from a table, and connects everything to one local server.
type fakeNetwork struct {
	names   map[string][]string
	server  string
	dialled []string
}

func (n *fakeNetwork) guard(allowed ...string) guard {
	return guard{
		allowed: prefixes(allowed...),
		lookUp: func(_ context.Context, _, host string) (ips []netip.Addr, _ error) {
			answers := n.names[host]
			if answers == nil {
				answers = []string{host}
			}
			for _, answer := range answers {
				ips = append(ips, netip.MustParseAddr(answer))
			}
			return ips, nil
		},
		dial: func(_ context.Context, _, address string) (net.Conn, error) {
			if n.dialled = append(n.dialled, address); n.server == "" {
				return nil, errors.New("no server")
			}
			return net.Dial("tcp", n.server)
		},
	}
}

func TestGuardDialsOnlyPublicAddresses(t *testing.T) {
	for ip, want := range map[string]bool{
		"8.8.8.8": true, "2600::1": true, "64:ff9b::808:808": true, "10.1.1.1": true, // which is allowed
		"127.0.0.1": false, "0.0.0.0": false, "10.2.0.1": false, "172.16.0.1": false, "192.168.1.1": false, "169.254.169.254": false,
		"100.64.0.1": false, "224.0.0.1": false, "255.255.255.255": false, "::1": false, "::": false, "fe80::1%eth0": false, "fd00::1": false,
		"::ffff:127.0.0.1": false, "::127.0.0.1": false, "64:ff9b::a00:1": false, "2002:7f00:1::": false, "fec0::1": false,
	} {
		n := &fakeNetwork{names: map[string][]string{"media.test": {ip}}}
		n.guard("10.1.0.0/16").connect(t.Context(), "media.test:443", true)
		if len(n.dialled) > 0 != want {
			t.Errorf("%s: dialled %v", ip, n.dialled)
		}
	}
}

func TestGuardChecksEveryRedirect(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		} else if r.Referer() == "" {
			fmt.Fprint(w, "reached")
		}
	}))
	defer server.Close()
	for target, want := range map[string]string{
		"https://mixed.test/": "reached", "https://inside.test/": "not a public address", "http://public.test/": "without HTTPS",
		"https://127.0.0.1/": "not a public address", "file:///etc/passwd": "unsupported protocol",
	} {
		n := &fakeNetwork{server: server.Listener.Addr().String(), names: map[string][]string{
			"public.test": {"8.8.8.8"}, "inside.test": {"10.0.0.1"}, "mixed.test": {"10.0.0.1", "8.8.8.8"},
		}}
		s := &Source{client: n.guard().client(&tls.Config{InsecureSkipVerify: true})}
		body, err := s.Get(t.Context(), "https://public.test/cm/secret?to="+target, 100)
		if got := fmt.Sprint(string(body), err); !strings.Contains(got, want) || strings.Contains(got, "secret") ||
			slices.ContainsFunc(n.dialled, func(address string) bool { return address != "8.8.8.8:443" }) {
			t.Errorf("%s: %s, after dialling %v", target, got, n.dialled)
		}
	}
}

func TestCopyResumesAndKeepsOnlyWhatWasPromised(t *testing.T) {
	dir := t.TempDir()
	store, err := storage.Open(storage.Options{Dir: dir, KeyFile: filepath.Join(dir, "key"), Create: true})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	clip, document := testenv.WAV(100_000, 1), bytes.Repeat([]byte("%PDF"), 100)
	for want, c := range map[string]struct {
		promised, served []byte
		ranges           bool
	}{
		"4 requests":   {clip, clip, true},
		"2 requests":   {clip, clip, false},
		"the hash":     {clip, testenv.WAV(100_000, 2), true},
		"not audio":    {document, document, true},
		"the limit is": {testenv.WAV(200_000, 1), clip, true},
		"ends early":   {clip, clip[:1000], false},
	} {
		requests := 0
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.HasSuffix(r.URL.Path, "/info.json") {
				fmt.Fprintf(w, `{"name": "../a\n.wav", "size": %d, "sha256": "%x", "expires": null}`, len(c.promised), sha256.Sum256(c.promised))
				return
			}
			if requests++; !c.ranges {
				r.Header.Del("Range")
			}
			if c.ranges || requests == 1 {
				w = &breaking{w, 30_000}
			}
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(c.served))
		}))
		n := &fakeNetwork{server: server.Listener.Addr().String()}
		s := &Source{store: store, own: "https://own.test/cm/", client: n.guard("127.0.0.0/8").client(nil), maxSize: 150_000}
		facts, err := s.Inspect(t.Context(), server.URL+"/cm/token")
		if err != nil {
			t.Fatal(err)
		}
		file, err := s.Copy(t.Context(), facts)
		server.Close()
		if err == nil && (file.Name != "a .wav" || file.Type != "audio/wav") || !strings.Contains(fmt.Sprint(requests, " requests", err), want) {
			t.Errorf("want %s: %d requests, %q, %v", want, requests, file.Name, err)
		}
		file.Discard()
	}
	if left, _ := filepath.Glob(filepath.Join(dir, "tmp/*")); len(left) > 0 {
		t.Error(left)
	}
}

// breaking ends an answer after some bytes.
type breaking struct {
	http.ResponseWriter
	left int
}

func (b *breaking) Write(p []byte) (int, error) {
	n, _ := b.ResponseWriter.Write(p[:min(len(p), b.left)])
	if b.left -= n; n < len(p) {
		return n, errors.New("broken off")
	}
	return n, nil
}
