package integration

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// clientTrusting returns a client that trusts only root, and finds every host at addr.
func clientTrusting(root []byte, addr string) *http.Client {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(root)
	return &http.Client{Transport: &http.Transport{
		TLSClientConfig:   &tls.Config{RootCAs: roots},
		DisableKeepAlives: true,
		ForceAttemptHTTP2: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", addr) },
	}}
}

// certificateAt returns the certificate that a TLS server presents for a name, or an empty one.
func certificateAt(addr, name string) *x509.Certificate {
	conn, err := tls.Dial("tcp", addr, &tls.Config{InsecureSkipVerify: true, ServerName: name})
	if err != nil {
		return &x509.Certificate{}
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0]
}

func TestCertificateFilesReload(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	cert := newCertificate(t, s.dir, "first")
	s.configure(append(cert.settings(), "http.tls = true", "public_url = 'https://"+s.http+"'")...)
	s.start()

	s.send(mailWith(clip), "b@plain.test")
	client := clientTrusting(testenv.Read(t, cert.certFile), s.http)
	got := request(t, client, http.MethodGet, s.relay.wait("b@plain.test").link(t)+"/original", "")
	if got.body != string(clip) {
		t.Errorf("HTTPS gives %d", got.status)
	}

	served := func() string {
		return certificateAt(s.http, "").Subject.CommonName + " " + certificateAt(s.submissions, "").Subject.CommonName
	}
	s.writeText("cert.pem", "half written")
	during := served()
	newCertificate(t, s.dir, "second")
	if after := served(); during != "first first" || after != "second second" {
		t.Errorf("during the renewal: %s; after it: %s", during, after)
	}
}

// pebbleConfig is for Pebble, an ACME server for tests.
const pebbleConfig = `{"pebble": {
	"listenAddress": %q,
	"managementListenAddress": %q,
	"certificate": %q,
	"privateKey": %q,
	"tlsPort": %s,
	"httpPort": %[5]s
}}`

func TestCertificatesByACME(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	directory := freeAddress()
	management := freeAddress()
	names := newNameServer(t, "media.sender.test. A 127.0.0.1\nmail.sender.test. A 127.0.0.1")
	cert := newCertificate(t, s.dir, "pebble")
	config := fmt.Sprintf(pebbleConfig, directory, management, cert.certFile, cert.keyFile, port(s.http))
	s.writeText("pebble.json", config)
	pebble := exec.Command(testenv.Tool(t, "pebble"), "-config", s.path("pebble.json"), "-dnsserver", names.addr)
	pebble.Env = append(os.Environ(), "PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0")
	runPeer(t, pebble, directory)
	waitForPort(t, management)

	s.configure("public_url = 'https://media.sender.test'", "http.tls = true", "tls.acme = true",
		"tls.acme_directory = 'https://"+directory+"/dir'", "tls.ca_file = 'cert.pem'")
	s.start()
	for addr, name := range map[string]string{s.http: "media.sender.test", s.submissions: "mail.sender.test"} {
		waitFor(t, "a certificate for "+name, func() bool {
			got := certificateAt(addr, name)
			return strings.Contains(got.Issuer.CommonName, "Pebble") && got.VerifyHostname(name) == nil
		})
	}

	admin := clientTrusting(testenv.Read(t, cert.certFile), management)
	root := request(t, admin, http.MethodGet, "https://"+management+"/roots/0", "").body
	s.send(mailWith(clip), "b@plain.test")
	link := s.relay.wait("b@plain.test").link(t)
	got := request(t, clientTrusting([]byte(root), s.http), http.MethodGet, link+"/original", "")
	if got.body != string(clip) {
		t.Errorf("HTTPS gives %d", got.status)
	}
}

func TestBehindAProxyUnderAPath(t *testing.T) {
	t.Parallel()
	for _, stripped := range []string{"", "/media"} {
		s := newSystem(t)
		mux := http.NewServeMux()
		backend := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.http})
		mux.Handle("/media/cm/", http.StripPrefix(stripped, backend))
		proxy := httptest.NewServer(mux)
		defer proxy.Close()
		s.configure("public_url = '" + proxy.URL + "/media/'")
		s.start()
		s.send(mailWith(clip), "b@plain.test")
		link := s.relay.wait("b@plain.test").link(t)
		wantFile(t, link, clip)

		used := regexp.MustCompile(`(?:src|href)="(/[^"]*)"`).FindAllStringSubmatch(get(t, link).body, -1)
		if len(used) < 4 {
			t.Errorf("the page refers to only %d paths", len(used))
		}
		for _, match := range used {
			wantStatus(t, proxy.URL+match[1], http.StatusOK)
		}
		wantStatus(t, proxy.URL+"/media/cm/healthz", http.StatusOK)
	}
}
