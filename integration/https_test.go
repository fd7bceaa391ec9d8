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

// trusting returns a client that trusts only root, and finds every host at addr.
func trusting(root []byte, addr string) *http.Client {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(root)
	return &http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true, ForceAttemptHTTP2: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", addr) },
	}}
}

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
	if got := request(t, trusting(testenv.Read(t, cert.certFile), s.http), "GET", s.relay.wait("b@plain.test").link(t)+"/original", ""); got.body != string(clip) {
		t.Errorf("HTTPS gives %d", got.status)
	}
	served := func() string {
		return certificateAt(s.http, "").Subject.CommonName + " " + certificateAt(s.submissions, "").Subject.CommonName
	}
	s.write("cert.pem", "half written")
	during := served()
	newCertificate(t, s.dir, "second")
	if after := served(); during != "first first" || after != "second second" {
		t.Errorf("during the renewal: %s; after it: %s", during, after)
	}
}

func TestCertificatesByACME(t *testing.T) {
	t.Parallel()
	s, directory, management := newSystem(t), freeAddress(), freeAddress()
	names := newNameServer(t, "media.sender.test. A 127.0.0.1\nmail.sender.test. A 127.0.0.1")
	cert := newCertificate(t, s.dir, "pebble")
	s.write("pebble.json", fmt.Sprintf(`{"pebble": {"listenAddress": %q, "managementListenAddress": %q, "certificate": %q, "privateKey": %q, "tlsPort": %s, "httpPort": %[5]s}}`,
		directory, management, cert.certFile, cert.keyFile, port(s.http)))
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
	root := request(t, trusting(testenv.Read(t, cert.certFile), management), "GET", "https://"+management+"/roots/0", "").body
	s.send(mailWith(clip), "b@plain.test")
	if got := request(t, trusting([]byte(root), s.http), "GET", s.relay.wait("b@plain.test").link(t)+"/original", ""); got.body != string(clip) {
		t.Errorf("HTTPS gives %d", got.status)
	}
}

func TestBehindAProxyUnderAPath(t *testing.T) {
	t.Parallel()
	for _, stripped := range []string{"", "/media"} {
		s := newSystem(t)
		mux := http.NewServeMux()
		mux.Handle("/media/cm/", http.StripPrefix(stripped, httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.http})))
		proxy := httptest.NewServer(mux)
		defer proxy.Close()
		s.configure("public_url = '" + proxy.URL + "/media/'")
		s.start()
		s.send(mailWith(clip), "b@plain.test")
		link := s.relay.wait("b@plain.test").link(t)
		wantFile(t, link, clip)
		used := regexp.MustCompile(`(?:src|href)="(/[^"]*)"`).FindAllStringSubmatch(get(t, link).body, -1)
		for _, path := range append(used, []string{"", "/media/cm/healthz"}) {
			if got := get(t, proxy.URL+path[1]); got.status != http.StatusOK || len(used) < 4 {
				t.Errorf("%s gives %d", path[1], got.status)
			}
		}
	}
}
