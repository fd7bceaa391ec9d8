package integration

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
)

// serveOn has serve answer each connection to addr until the test ends.
func serveOn(t *testing.T, addr string, serve func(net.Conn)) {
	listener, err := net.Listen("tcp", addr)
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	go acceptAll(listener, func(conn net.Conn) {
		defer conn.Close()
		serve(conn)
	})
}

// A byteCounter counts what is written to it.
type byteCounter struct{ atomic.Int64 }

func (c *byteCounter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

// startPassingFilter runs a content filter that changes nothing, and returns the count of the bytes that it has seen.
func startPassingFilter(t *testing.T, addr, nextHop string) *byteCounter {
	seen := &byteCounter{}
	serveOn(t, addr, func(client net.Conn) {
		server, err := net.Dial("tcp", nextHop)
		if err != nil {
			return
		}
		defer server.Close()
		go io.Copy(client, server)
		io.Copy(server, io.TeeReader(client, seen))
	})
	return seen
}

// startPolicyService runs a policy service that refuses one recipient, and returns its address.
func startPolicyService(t *testing.T, refused string) string {
	addr := freeAddress()
	serveOn(t, addr, func(conn net.Conn) {
		action := "DUNNO"
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			switch lines.Text() {
			case "recipient=" + refused:
				action = "REJECT by policy"
			case "":
				fmt.Fprintf(conn, "action=%s\n\n", action)
				action = "DUNNO"
			}
		}
	})
	return addr
}

func TestTheSitesScannersSeeOutgoingMailWhole(t *testing.T) {
	t.Parallel()
	for name, filter := range map[string]string{
		"content filter": "content_filter=relay:[127.0.0.1]:1",
		"proxy filter":   "smtpd_proxy_filter=127.0.0.1:1",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newMailboxSite(t)
			signer := s.startSigner("sender.test")
			policy := startPolicyService(t, "no@plain.test")
			s.main += virtualMailboxes + "always_bcc = archive@plain.test\n" +
				"smtpd_relay_restrictions = permit_mynetworks, check_policy_service { inet:" + policy + ", timeout=9s },\n" +
				"  permit_sasl_authenticated, reject_unauth_destination\n"
			s.submissionOptions = "-o " + filter + " -o smtpd_milters=inet:" + signer
			s.setUp()
			seen := startPassingFilter(t, s.toScanner, s.fromScanner)
			s.start()

			c := dialAndLogin(t, s.submission, "a@sender.test", "secret")
			c.envelope("a@sender.test", "b@plain.test")
			wantContains(t, c.command("RCPT TO:<no@plain.test>", "554"), "by policy")
			wantContains(t, c.data(mailWith(clip)), "250 ")

			got := s.world.wait("b@plain.test")
			wantFile(t, got.link(t), clip)
			if seen.Load() < int64(len(mailWith(clip))) {
				t.Errorf("the filter saw only %d bytes", seen.Load())
			}
			// These are cmmta's two, and the milter's from after cmmta.
			wantSignedBy(t, "sender.test", got)
			if signatures := strings.Count(got.data, "DKIM-Signature:"); signatures != 3 {
				t.Errorf("%d signatures in:\n%s", signatures, got.data)
			}
			s.drainWithPostfix()
			report := s.cmmta("doctor", "--postfix", s.etc)
			if strings.Contains(report, "skips") || strings.Contains(report, "no scanner sees the mail at Postfix's 127") {
				t.Errorf("doctor says:\n%s", report)
			}
			if copies := len(s.world.to("archive@plain.test")); copies != 1 {
				t.Errorf("the archive has %d copies", copies)
			}
		})
	}
}
