package integration

import (
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"

	"filippo.io/age"

	"cmmail/internal/testenv"
)

// opened counts the stored media and parts that the server key leads to. It tries every
// age file, and every one that is inside another file, with every key that those give.
func (s *system) opened() (count int) {
	identities, err := age.ParseIdentities(bytes.NewReader(testenv.Read(s.t, s.path("data/server.key"))))
	check(s.t, err)
	read := func(file string) []byte {
		data, err := os.ReadFile(file)
		if !os.IsNotExist(err) { // a running server's scratch files come and go
			check(s.t, err)
		}
		return data
	}
	decrypt := func(data []byte) []byte {
		r, err := age.Decrypt(bytes.NewReader(data), identities...)
		if err != nil {
			return nil
		}
		plain, _ := io.ReadAll(r)
		return plain
	}
	for before := 0; before < len(identities); {
		before = len(identities)
		seen := map[string]bool{}
		for _, identity := range identities {
			seen[fmt.Sprint(identity)] = true
		}
		for _, file := range s.files("") {
			data := read(file)
			texts := [][]byte{data, decrypt(data)}
			for _, inner := range regexp.MustCompile(`YWdlLWVuY3J5cHRpb24[A-Za-z0-9+/=]+`).FindAll(data, -1) {
				sealed, _ := base64.StdEncoding.DecodeString(string(inner))
				texts = append(texts, decrypt(sealed))
			}
			for _, key := range regexp.MustCompile(`AGE-SECRET-KEY-1\w{58}`).FindAll(bytes.Join(texts, nil), -1) {
				if identity, err := age.ParseX25519Identity(string(key)); err == nil && !seen[string(key)] {
					identities, seen[string(key)] = append(identities, identity), true
				}
			}
		}
	}
	for _, file := range s.files("media", "renditions", "queue", "tmp") {
		if decrypt(read(file)) != nil {
			count++
		}
	}
	return count
}

func TestSealedMailOpensOnlyForItsRecipients(t *testing.T) {
	t.Parallel()
	aware, bob, carol := newSink(t, "CMAWARE"), newGnuPG(t, "b@plain.test", "future-default"), newOpenSSL(t, "C@aware.test")
	s := startMediaSystem(t, "media.min_size = '1MB'", "delivery.negotiate = true", fmt.Sprintf("delivery.routes = {'aware.test' = %q}", aware.addr))
	wantAll(t, s.cmstore("key", "import", bob.public)+s.cmstore("key", "import", carol.public), "b@plain.test  OpenPGP", "c@aware.test  S/MIME")
	video := testenv.Read(t, numbered(t, "160x90", 5))

	// The server stops before it has converted anything, and goes on from its queue.
	s.stop()
	s.converts = false
	s.relay.down()
	s.start()
	id := s.send(mailWith(video, "CM-Access: Sealed", "CM-Delivery: bulk"), "b+tag@plain.test", "c@aware.test", "nokey@plain.test")
	s.kill()
	entry, err := os.Open(s.path("data/queue/" + id + ".age")) // as the disk would keep it
	check(t, err)
	defer entry.Close()
	s.converts = true
	s.relay.up()
	s.start()

	inside := []letter{bob.open(s.relay.wait("b+tag@plain.test")), carol.open(aware.wait("c@aware.test"))}
	wantAll(t, s.relay.wait("a@sender.test").data, "rfc822; nokey@plain.test", "Status: 5.7.1", "no usable key")
	s.drain()
	if len(s.relay.to("nokey@plain.test")) > 0 || len(s.files("media")) != 1 || inside[0].link(t) == inside[1].link(t) {
		t.Errorf("the media is in %v", s.files("media"))
	}
	s.stop()
	if left, _ := io.ReadAll(entry); s.opened() > 0 || bytes.Contains(left, []byte("X25519")) {
		t.Error("the disk and the server key open sealed media")
	}
	s.start()
	for _, l := range inside {
		link := l.link(t)
		wantAll(t, l.data, "Link-Expiration: <"+link+">", "See the clip")
		wantAll(t, get(t, link+"/info.json").body, `"ready":true`, `"access":"sealed"`)
		if wantFile(t, link, video); strings.Contains(l.data, "image/jpeg") {
			t.Error("there is a poster")
		}
		for _, file := range append(s.files(""), s.path("log")) {
			if bytes.Contains(testenv.Read(t, file), []byte(path.Base(link))) {
				t.Errorf("%s has a token", file)
			}
		}
	}
	link, sending := inside[0].link(t), s.list()[0].ID
	wantAll(t, failure(t, s.command("cmstore", "export", sending, "-"))+failure(t, s.command("cmstore", "link", sending)), "it is sealed")
	s.cmstore("reconvert", sending) // for which a viewer's link lends the key
	if played := playInFFmpeg(t, "", link+"/v180/index.m3u8", ""); played.frames != 50 || get(t, link+"/original", "Range", "bytes=9000-9099").body != string(video[9000:9100]) {
		t.Errorf("it plays %+v, or does not seek", played)
	}

	s.send(mailWith(video, "CM-Access: recipient"), "d@plain.test")
	if s.drain(); len(s.files("media")) != 2 || s.opened() == 0 {
		t.Error("an unsealed copy shares the media, or the search finds nothing")
	}
	wantAll(t, s.cmstore("check"), "is sound")
}

func TestDefaultsSealOnlyMediaAndOnlyForWhomTheyName(t *testing.T) {
	t.Parallel()
	bob := newGnuPG(t, "b@bank.test", "default")
	s := newSystem(t, "access.domains = {'Bank.test' = 'sealed'}", "access.owners = {'boss@sender.test' = 'recipient'}")
	s.cmstore("key", "import", bob.public) // before the first start
	s.start()
	s.send(mailWith(clip), "c@plain.test", "b@bank.test")
	wantFile(t, bob.open(s.relay.wait("b@bank.test")).link(t), clip)
	wantFile(t, s.relay.wait("c@plain.test").link(t), clip)
	if s.drain(); len(s.files("media")) != 2 || s.opened() != 1 {
		t.Errorf("of %v, the server key opens %d", s.files("media"), s.opened())
	}

	signed := func(part string) string {
		return "From: a@sender.test\r\n" + testenv.Multipart("signed", testenv.Multipart("mixed", "\r\nHello", part), "Content-Type: application/pgp-signature\r\n\r\nsig")
	}
	for i, mail := range []string{plainMail, signed("\r\nAgain"), testenv.Multipart("mixed", piece("video/mp2t", "a.ts", []byte("let a = 1;\n")))} {
		to := fmt.Sprint(i, "@bank.test")
		if s.send(mail, to); s.relay.wait(to).belowTrace() != mail {
			t.Errorf("mail without media was changed:\n%s", mail)
		}
	}
	s.send("CM-Access: sealed\r\n"+plainMail, "b+text@bank.test")
	wantAll(t, bob.open(s.relay.wait("b+text@bank.test")).data, "\r\n\r\nJust text.\r\n")
	s.send(mailWith(clip, "CM-Access: anyone"), "open@bank.test")
	wantFile(t, s.relay.wait("open@bank.test").link(t), clip)
	wantAll(t, try(t, s.filter, "boss@sender.test", mailWith(clip), "e@plain.test"), "250")
	if got := get(t, s.relay.wait("e@plain.test").link(t)+"/original"); got.status != http.StatusForbidden {
		t.Errorf("the owner's default gives %d", got.status)
	}

	attachment := testenv.Attachment("clip.wav", clip)
	for mail, why := range map[string]string{
		signed(attachment): "it is signed",
		testenv.Multipart("mixed", piece("audio/basic", "voicemail", []byte(".snd\x00\x00\x00\x18"))):     "does not know",
		testenv.Multipart("mixed", testenv.Attachment("old.flv", []byte("FLV\x01\x05\x00"))):              "does not know",
		testenv.Multipart("mixed", "\r\nHello") + attachment + "\r\n":                                     "outside its parts",
		testenv.Multipart("mixed", "Content-Type: application/ms-tnef\r\n\r\nx"):                          "application/ms-tnef",
		"CM-Access: sealed\r\n" + testenv.Multipart("encrypted", "\r\nx"):                                 "encrypted already",
		testenv.Multipart("mixed", attachment[:len(attachment)-100]+"*!"+attachment[len(attachment)-99:]): "damaged",
		testenv.Multipart("mixed", "\r\n-----BEGIN PGP SIGNED MESSAGE-----\r\n", attachment):              "inline OpenPGP",
	} {
		wantAll(t, try(t, s.filter, "a@sender.test", mail, "b@bank.test"), "554 5.7.1", "cannot be protected", why)
	}
	wantAll(t, try(t, s.filter, "x@far.test", mailWith(clip, "CM-Access: sealed"), "b@bank.test"), "554 5.7.1", "not from one of")
}

func TestSealedCopiesAndTheQuota(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '300KB'", "access.domains = {'bank.test' = 'sealed'}")
	s.cmstore("key", "import", newOpenSSL(t, "b@bank.test").public)
	wantAll(t, try(t, s.filter, "a@sender.test", mailWith(clip), "b@bank.test", "c@plain.test"), "552", "400 KB")
	for _, to := range []string{"c@plain.test", "b@bank.test", "b@bank.test", "c@plain.test"} {
		s.send(mailWith(clip, "CM-Expires: 0s"), to) // for which the copy before must go
		s.drain()
		waitFor(t, "its hold to end", func() bool { return strings.Contains(s.cmstore("gc", "--dry-run"), "clip.wav") })
	}
}

func TestKeyCommands(t *testing.T) {
	t.Parallel()
	s, carol := newSystem(t), newOpenSSL(t, "c@plain.test")
	output(t, exec.Command("openssl", "x509", "-in", carol.public, "-outform", "der", "-out", s.path("cert.cer")))
	s.write("windows.pem", "\ufeff"+strings.ReplaceAll(string(testenv.Read(t, carol.public)), "\n", "\r\n"))
	s.cmstore("key", "import", s.path("cert.cer"))
	s.cmstore("key", "import", s.path("windows.pem"), "Other@plain.test")
	s.cmstore("key", "remove", "C@plain.test")
	if got := s.cmstore("key", "list", "--json"); strings.Count(got, "address") != 1 || !strings.Contains(got, `"other@plain.test","kind":"S/MIME"`) {
		t.Error(got)
	}
	for file, want := range map[string]string{
		s.path("cmmail.toml"): "neither an OpenPGP key nor a certificate",
		newOpenSSL(t, "d@plain.test", "-addext", "keyUsage=digitalSignature").public: "not for encrypting",
		newGnuPG(t, "e@plain.test", "ed25519").public:                                "cannot encrypt",
	} {
		wantAll(t, failure(t, s.command("cmstore", "key", "import", file)), want)
	}
	openssl := func(args string) {
		output(t, exec.Command("sh", "-c", "cd '"+s.dir+"' && openssl req -x509 -nodes -newkey rsa:2048 "+args))
	}
	openssl("-subj /CN=CA -keyout ca.key -out ca.pem")
	openssl("-subj /emailAddress=leaf@plain.test -keyout leaf.key -out leaf.pem -CA ca.pem -CAkey ca.key && cat leaf.pem ca.pem > chain.pem")
	wantAll(t, s.cmstore("key", "import", s.path("chain.pem")), "leaf@plain.test")

	gone := newGnuPG(t, "gone@plain.test", "future-default")
	s.cmstore("key", "import", gone.public)
	revoke := exec.Command("sh", "-c", "sed 's/^:-/-/' openpgp-revocs.d/* | gpg --homedir . --batch --import && gpg --homedir . --export > public.asc")
	revoke.Dir = path.Dir(gone.public)
	output(t, revoke)
	wantAll(t, s.cmstore("key", "import", gone.public)+s.cmstore("key", "list"), "is revoked")
	wantAll(t, failure(t, s.command("cmstore", "key", "remove", "c@plain.test")), "there is no key")
}

func TestKeysComeFromTheWebKeyDirectory(t *testing.T) {
	t.Parallel()
	host := fmt.Sprint("127.0.77.", 1+os.Getpid()%250) // the port is fixed
	listener, err := net.Listen("tcp", host+":443")
	if err != nil {
		t.Skipf("this needs port 443: %v", err)
	}
	bob := newGnuPG(t, "joe.doe@plain.test", "future-default")
	s := newSystem(t)
	output(t, exec.Command(testenv.Tool(t, "openssl"), "req", "-x509", "-nodes", "-newkey", "rsa:2048", "-subj", "/CN=wkd",
		"-addext", "subjectAltName=DNS:plain.test", "-keyout", s.path("wkd.key"), "-out", s.path("wkd.pem")))
	pair, err := tls.LoadX509KeyPair(s.path("wkd.pem"), s.path("wkd.key"))
	check(t, err)
	directory := &httptest.Server{Listener: listener, TLS: &tls.Config{Certificates: []tls.Certificate{pair}}, Config: &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/.well-known/openpgpkey/hu/iy9q119eutrkn8s1mk4r39qejnbu3n5q" || r.FormValue("l") == "impostor" {
				http.ServeFile(w, r, bob.public)
			} else {
				http.NotFound(w, r)
			}
		}),
	}}
	directory.StartTLS()
	defer directory.Close()
	s.configure("access.wkd = true", "tls.ca_file = 'wkd.pem'", "forward.allow_networks = ['"+host+"/32']", newNameServer(t, "plain.test. A "+host).setting())
	s.start()
	s.send(mailWith(clip, "CM-Access: sealed"), "Joe.Doe@plain.test", "impostor@plain.test", "nobody@plain.test")
	wantFile(t, bob.open(s.relay.wait("Joe.Doe@plain.test")).link(t), clip)
	wantAll(t, s.relay.wait("a@sender.test").leaves(t)[0].Content, "is for another address", "publishes none")
}
