package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"cmmail/internal/testenv"
)

var freeAddress = testenv.FreeAddress

func port(addr string) string {
	_, p, _ := net.SplitHostPort(addr)
	return p
}

// A nameServer answers DNS queries from zone-file text. Names that begin with "servfail." fail.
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
			reply.Rcode = dns.RcodeSuccess
			if rr.Header().Rrtype == q.Qtype {
				reply.Answer = append(reply.Answer, rr)
			}
		}
	}

	if strings.HasPrefix(q.Name, "servfail.") {
		reply.Rcode = dns.RcodeServerFailure
	}
	w.WriteMsg(reply)
}

// setting returns the configuration line that makes a system use this server.
func (n *nameServer) setting() string {
	return "delivery.resolver = '" + n.addr + "'"
}

// A certificate is self-signed for 127.0.0.1, so its file also serves as the root to trust.
type certificate struct{ certFile, keyFile string }

// newCertificate writes cert.pem and key.pem into dir. name is the common name.
func newCertificate(t testing.TB, dir, name string) certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		IPAddresses:           []net.IP{{127, 0, 0, 1}},
		DNSNames:              []string{"localhost"},
		NotBefore:             time.Now().Add(-time.Hour),
		NotAfter:              time.Now().AddDate(0, 1, 0),
		IsCA:                  true,
		BasicConstraintsValid: true,
	}

	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	c := certificate{certFile: filepath.Join(dir, "cert.pem"), keyFile: filepath.Join(dir, "key.pem")}
	check(t, os.WriteFile(c.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o644))
	check(t, os.WriteFile(c.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return c
}

// settings returns the configuration lines that make a system present this certificate.
func (c certificate) settings() []string {
	return []string{"tls.cert_file = '" + c.certFile + "'", "tls.key_file = '" + c.keyFile + "'"}
}
