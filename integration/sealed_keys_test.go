package integration

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestKeyCommands(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	carol := newOpenSSL(t, "c@plain.test")
	output(t, exec.Command("openssl", "x509", "-in", carol.public, "-outform", "der", "-out", s.path("cert.cer")))
	s.writeText("windows.pem", "\ufeff"+strings.ReplaceAll(readText(t, carol.public), "\n", "\r\n"))
	s.cmstore("key", "import", s.path("cert.cer"))
	s.cmstore("key", "import", s.path("windows.pem"), "Other@plain.test")
	s.cmstore("key", "remove", "C@plain.test")
	got := s.cmstore("key", "list", "--json")
	if strings.Count(got, "address") != 1 || !strings.Contains(got, `"other@plain.test","kind":"S/MIME"`) {
		t.Error(got)
	}

	signingOnlySMIME := newOpenSSL(t, "d@plain.test", "-addext", "keyUsage=digitalSignature")
	signingOnlyPGP := newGnuPG(t, "e@plain.test", "ed25519")
	for file, want := range map[string]string{
		s.path("cmmail.toml"):   "neither an OpenPGP key nor a certificate",
		signingOnlySMIME.public: "not for encrypting",
		signingOnlyPGP.public:   "cannot encrypt",
	} {
		wantContains(t, s.cmstoreFails("key", "import", file), want)
	}

	openssl := func(args string) {
		output(t, exec.Command("sh", "-c", "cd '"+s.dir+"' && openssl req -x509 -nodes -newkey rsa:2048 "+args))
	}
	openssl("-subj /CN=CA -keyout ca.key -out ca.pem")
	openssl("-subj /emailAddress=leaf@plain.test -keyout leaf.key -out leaf.pem -CA ca.pem -CAkey ca.key && " +
		"cat leaf.pem ca.pem > chain.pem")
	wantContains(t, s.cmstore("key", "import", s.path("chain.pem")), "leaf@plain.test")

	gone := newGnuPG(t, "gone@plain.test", "future-default")
	s.cmstore("key", "import", gone.public)
	revoke := exec.Command("sh", "-c",
		"sed 's/^:-/-/' openpgp-revocs.d/* | gpg --homedir . --batch --import && gpg --homedir . --export > public.asc")
	revoke.Dir = path.Dir(gone.public)
	output(t, revoke)
	wantContains(t, s.cmstore("key", "import", gone.public)+s.cmstore("key", "list"), "is revoked")
	wantContains(t, s.cmstoreFails("key", "remove", "c@plain.test"), "there is no key")
}

func TestKeysComeFromTheWebKeyDirectory(t *testing.T) {
	t.Parallel()
	// A Web Key Directory is always on port 443, so each test process takes another address.
	host := fmt.Sprint("127.0.77.", 1+os.Getpid()%250)
	listener, err := net.Listen("tcp", host+":443")
	if err != nil {
		t.Skipf("this needs port 443: %v", err)
	}
	bob := newGnuPG(t, "joe.doe@plain.test", "future-default")
	s := newSystem(t)
	output(t, exec.Command(testenv.Tool(t, "openssl"), "req", "-x509", "-nodes", "-newkey", "rsa:2048",
		"-subj", "/CN=wkd", "-addext", "subjectAltName=DNS:plain.test",
		"-keyout", s.path("wkd.key"), "-out", s.path("wkd.pem")))
	pair, err := tls.LoadX509KeyPair(s.path("wkd.pem"), s.path("wkd.key"))
	check(t, err)

	// The directory also gives Joe's key to those who ask for the impostor's.
	const joesPath = "/.well-known/openpgpkey/hu/iy9q119eutrkn8s1mk4r39qejnbu3n5q"
	serveKey := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != joesPath && r.FormValue("l") != "impostor" {
			http.NotFound(w, r)
			return
		}
		http.ServeFile(w, r, bob.public)
	}
	directory := &httptest.Server{
		Listener: listener,
		TLS:      &tls.Config{Certificates: []tls.Certificate{pair}},
		Config:   &http.Server{Handler: http.HandlerFunc(serveKey)},
	}
	directory.StartTLS()
	defer directory.Close()

	s.configure("access.wkd = true", "tls.ca_file = 'wkd.pem'", "forward.allow_networks = ['"+host+"/32']",
		newNameServer(t, "plain.test. A "+host).setting())
	s.start()
	s.send(mailWith(clip, "CM-Access: sealed"), "Joe.Doe@plain.test", "impostor@plain.test", "nobody@plain.test")
	wantFile(t, bob.open(s.relay.wait("Joe.Doe@plain.test")).link(t), clip)
	wantContains(t, s.relay.wait("a@sender.test").text(t), "is for another address", "publishes none")
}
