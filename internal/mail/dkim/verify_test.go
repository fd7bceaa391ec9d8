package dkim

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"cmmail/internal/testenv"
)

// resolverOf returns a resolver that knows only the records of these keys. It opens no socket.
func resolverOf(keys ...Key) *net.Resolver {
	dial := func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go answerQuery(&dns.Conn{Conn: server}, keys)
		return client, nil
	}
	return &net.Resolver{PreferGo: true, Dial: dial}
}

func answerQuery(conn *dns.Conn, keys []Key) {
	defer conn.Close()
	query, err := conn.ReadMsg()
	if err != nil {
		return
	}
	name := query.Question[0].Name
	reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
	for _, key := range keys {
		if key.Name()+"." != name {
			continue
		}
		record := &dns.TXT{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeTXT, Class: dns.ClassINET}}
		for piece := range slices.Chunk([]byte(key.Record()), 255) {
			record.Txt = append(record.Txt, string(piece))
		}
		reply.Rcode = dns.RcodeSuccess
		reply.Answer = append(reply.Answer, record)
	}
	conn.WriteMsg(reply)
}

// resultsOf returns the Authentication-Results of a message, on one line.
func resultsOf(t *testing.T, resolver *net.Resolver, message string) string {
	t.Helper()
	verification := Verify(t.Context(), resolver)
	_, err := io.WriteString(verification, message)
	testenv.Check(t, err)
	return strings.ReplaceAll(verification.Close("mx.test"), "\r\n\t", " ")
}

func TestEveryKeySigns(t *testing.T) {
	signer := loadNewKeys(t, "rsa", "ed25519")
	got := resultsOf(t, resolverOf(signer.Keys...), sign(t, signer, 1))
	if want := "mx.test; dkim=pass header.d=sender.test; dkim=pass header.d=sender.test"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestResults(t *testing.T) {
	signer := loadNewKeys(t, "ed25519")
	signed := sign(t, signer, 1)
	published := resolverOf(signer.Keys...)
	down := &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return nil, &net.OpError{Op: "dial", Err: errors.New("the server is down")}
	}}

	const (
		pass = "dkim=pass header.d=sender.test"
		fail = "dkim=fail header.d=sender.test"
	)
	tests := []struct {
		name     string
		resolver *net.Resolver
		message  string
		want     string
	}{
		{"a relay added a field", published, "Received: by relay\r\n" + signed, pass},
		{"changed body", published, signed + "More\r\n", fail},
		{"changed link", published, strings.Replace(signed, "<link>", "<other>", 1), fail},
		{"second subject", published, "Subject: Other\r\n" + signed, fail},
		{"unknown key", resolverOf(), signed, "dkim=permerror header.d=sender.test"},
		{"DNS is down", down, signed, "dkim=temperror header.d=sender.test"},
		{"not a domain", published, "DKIM-Signature: v=1; d=a(b\r\n" + message, "dkim=permerror"},
		{"unsigned and long", published, message + strings.Repeat("More\r\n", 100_000), "dkim=none"},
	}
	for _, test := range tests {
		if got := resultsOf(t, test.resolver, test.message); got != "mx.test; "+test.want {
			t.Errorf("%s: got %q, want %q", test.name, got, test.want)
		}
	}
}

func TestClaims(t *testing.T) {
	tests := map[string]bool{
		"mx.test; dkim=pass":                     true,
		"MX.Test. 1; dkim=pass":                  true,
		`"mx.test"; dkim=pass`:                   true,
		`(a; (b\)) c) mx.test(d); dkim=pass`:     true,
		"mx.test/1234; dkim=pass":                true,
		"other.test; dkim=pass header.d=mx.test": false,
		"(mx.test) other.test; none":             false,
		"mx.test.evil; none":                     false,
		"":                                       false,
	}
	for value, want := range tests {
		if got := Claims(value, "mx.test"); got != want {
			t.Errorf("Claims(%q) = %v, want %v", value, got, want)
		}
	}
}
