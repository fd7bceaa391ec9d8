package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"net"
	"net/textproto"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func port(addr string) string {
	_, p, _ := net.SplitHostPort(addr)
	return p
}

// A nameServer answers from zone-file text. Names under "servfail." fail.
type nameServer struct {
	t    testing.TB
	addr string

	mu      sync.Mutex
	records []dns.RR
}

func newNameServer(t testing.TB, zone string) *nameServer {
	n := &nameServer{t: t, addr: freeAddress()}
	n.add(zone)
	for _, network := range []string{"udp", "tcp"} {
		started := make(chan error, 2)
		server := &dns.Server{Addr: n.addr, Net: network, Handler: n, NotifyStartedFunc: func() { started <- nil }}
		go func() { started <- server.ListenAndServe() }()
		check(t, <-started)
		t.Cleanup(func() { server.Shutdown() })
	}
	return n
}

func (n *nameServer) add(zone string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	parser := dns.NewZoneParser(strings.NewReader("$TTL 60\n"+zone), ".", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		n.records = append(n.records, rr)
	}
	check(n.t, parser.Err())
}

func (n *nameServer) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	n.mu.Lock()
	defer n.mu.Unlock()
	q := query.Question[0]
	reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
	reply.RecursionAvailable = true
	for _, rr := range n.records {
		if strings.EqualFold(rr.Header().Name, q.Name) {
			if reply.Rcode = dns.RcodeSuccess; rr.Header().Rrtype == q.Qtype {
				reply.Answer = append(reply.Answer, rr)
			}
		}
	}
	if strings.HasPrefix(q.Name, "servfail.") {
		reply.Rcode = dns.RcodeServerFailure
	}
	w.WriteMsg(reply)
}

func (n *nameServer) setting() string { return "delivery.resolver = '" + n.addr + "'" }

// A certificate is self-signed for 127.0.0.1, so its file is also the root to trust.
type certificate struct{ certFile, keyFile string }

func newCertificate(t testing.TB, dir, name string) certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{{127, 0, 0, 1}}, DNSNames: []string{"localhost"},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(0, 1, 0), IsCA: true, BasicConstraintsValid: true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	c := certificate{filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	check(t, os.WriteFile(c.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o644))
	check(t, os.WriteFile(c.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return c
}

func (c certificate) settings() []string {
	return []string{"tls.cert_file = '" + c.certFile + "'", "tls.key_file = '" + c.keyFile + "'"}
}

var anyCertificate = &tls.Config{InsecureSkipVerify: true}

// startTLS returns the keywords offered under TLS.
func (c *talk) startTLS() string {
	c.t.Helper()
	c.say("STARTTLS", "220")
	c.upgrade()
	return c.say("EHLO client.test", "250")
}

func (c *talk) upgrade() {
	c.conn = tls.Client(c.conn, anyCertificate)
	c.text = textproto.NewConn(c.conn)
}

func (c *talk) login(user, password, want string) {
	c.t.Helper()
	c.say("AUTH PLAIN "+base64.StdEncoding.EncodeToString([]byte("\x00"+user+"\x00"+password)), want)
}

func loggedIn(t testing.TB, addr, user, password string) *talk {
	t.Helper()
	c := greet(t, addr)
	c.startTLS()
	c.login(user, password, "235")
	return c
}

// connectFrom uses another loopback address as the client's.
func connectFrom(t testing.TB, ip, addr string) *talk {
	t.Helper()
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}).Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return &talk{t, conn, textproto.NewConn(conn)}
}
