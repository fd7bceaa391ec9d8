package integration

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"filippo.io/age"

	"cmmail/internal/testenv"
)

// A keyHolder is a recipient who reads sealed mail with GnuPG or with OpenSSL.
type keyHolder struct {
	t       testing.TB
	public  string // the file to import
	decrypt func(msg message) string
}

// newGnuPG makes an OpenPGP key for an address. algorithm is as for gpg --quick-generate-key.
func newGnuPG(t testing.TB, addr, algorithm string) *keyHolder {
	home, err := os.MkdirTemp("", "gpg") // t.TempDir is too long a path for the agent's socket.
	check(t, err)
	gpg := func(args ...string) *exec.Cmd {
		common := []string{"--homedir", home, "--batch", "--quiet"}
		return exec.Command(testenv.Tool(t, "gpg"), append(common, args...)...)
	}
	t.Cleanup(func() {
		exec.Command("gpgconf", "--homedir", home, "--kill", "all").Run()
		os.RemoveAll(home)
	})

	output(t, gpg("--passphrase", "", "--quick-generate-key", "Some One <"+addr+">", algorithm))
	k := &keyHolder{t: t, public: filepath.Join(home, "public.asc")}
	output(t, gpg("--armor", "--output", k.public, "--export"))
	k.decrypt = func(msg message) string {
		leaves := msg.leaves(t)
		if len(leaves) != 2 || leaves[0].Type != "application/pgp-encrypted" {
			t.Fatalf("this is not PGP/MIME:\n%.2000s", msg.data)
		}
		cmd := gpg("--decrypt")
		cmd.Stdin = strings.NewReader(leaves[1].Content)
		return output(t, cmd)
	}
	return k
}

// newOpenSSL makes an S/MIME certificate for an address. options are passed on to openssl req.
func newOpenSSL(t testing.TB, addr string, options ...string) *keyHolder {
	dir := t.TempDir()
	openssl := testenv.Tool(t, "openssl")
	k := &keyHolder{t: t, public: filepath.Join(dir, "cert.pem")}
	secret := filepath.Join(dir, "key.pem")
	args := []string{
		"req", "-x509", "-nodes", "-newkey", "rsa:2048",
		"-subj", "/CN=Some One/emailAddress=" + addr, "-keyout", secret, "-out", k.public,
	}
	output(t, exec.Command(openssl, append(args, options...)...))

	k.decrypt = func(msg message) string {
		cmd := exec.Command(openssl, "cms", "-decrypt", "-recip", k.public, "-inkey", secret)
		cmd.Stdin = strings.NewReader(msg.data)
		return output(t, cmd)
	}
	return k
}

// sealedContent matches what a sealed message may have only inside its encryption.
var sealedContent = regexp.MustCompile(`/cm/[a-z0-9]{26}\s|Link-Expiration|image/jpeg|See the clip`)

// open decrypts a sealed message, and checks that none of its content was outside the encryption.
func (k *keyHolder) open(msg message) message {
	k.t.Helper()
	if shown := sealedContent.FindString(msg.data); shown != "" {
		k.t.Errorf("%q is outside the encryption", shown)
	}
	msg.data = k.decrypt(msg)
	return msg
}

// sealedLink mails a file sealed, and returns the link as its recipient reads it.
func (s *system) sealedLink(file string) string {
	const to = "sealed@plain.test"
	holder := newOpenSSL(s.t, to)
	s.cmstore("key", "import", holder.public)
	s.send(mailWith(testenv.Read(s.t, file), "CM-Access: sealed"), to)
	return holder.open(s.relay.wait(to)).link(s.t)
}

// postCode sends an access code for a restricted link. An empty code asks for a new one.
func postCode(t testing.TB, link, code string) response {
	return postForm(t, noRedirects, link+"/code", "code="+code)
}

// nextCode calls ask, and returns the access code that is then mailed to a recipient.
func (s *system) nextCode(to string, ask func()) string {
	s.t.Helper()
	msg := s.relay.next(to, ask)
	if len(msg.links(s.t)) > 0 {
		s.t.Error("the code comes with a link")
	}
	return submatch(s.t, `code is (\d{6})\b`, msg.data)
}

// askCode asks for the access code of a restricted link, and returns it.
func (s *system) askCode(link, to string) string {
	return s.nextCode(to, func() { postCode(s.t, link, "") })
}

// accessCookie asks for a code and enters it, and returns the cookie that opens the link.
func (s *system) accessCookie(link, to string) string {
	return postCode(s.t, link, s.askCode(link, to)).cookie()
}

var (
	embeddedAgeFile = regexp.MustCompile(`YWdlLWVuY3J5cHRpb24[A-Za-z0-9+/=]+`) // in base64
	ageSecretKey    = regexp.MustCompile(`AGE-SECRET-KEY-1\w{58}`)
)

// countDecryptable counts the stored media and parts that the data folder and the server key suffice to decrypt.
func (s *system) countDecryptable() int {
	identities := s.reachableKeys()
	count := 0
	for _, file := range s.files("media", "renditions", "queue", "tmp") {
		if tryDecrypt(s.readIfPresent(file), identities) != nil {
			count++
		}
	}
	return count
}

// reachableKeys returns the server key, and every key in the data folder that it leads to.
// It repeats the search until no new key turns up.
func (s *system) reachableKeys() []age.Identity {
	identities, err := age.ParseIdentities(strings.NewReader(readText(s.t, s.path("data/server.key"))))
	check(s.t, err)
	seen := map[string]bool{}
	for _, identity := range identities {
		seen[fmt.Sprint(identity)] = true
	}

	for known := 0; known < len(identities); {
		known = len(identities)
		for _, file := range s.files("") {
			for _, key := range keysIn(s.readIfPresent(file), identities) {
				identity, err := age.ParseX25519Identity(key)
				if err != nil || seen[key] {
					continue
				}
				identities = append(identities, identity)
				seen[key] = true
			}
		}
	}
	return identities
}

// keysIn returns the secret keys in a file: in the clear, in its decryption, and in the age files that it embeds.
func keysIn(data []byte, identities []age.Identity) []string {
	text := slices.Concat(data, tryDecrypt(data, identities))
	for _, encoded := range embeddedAgeFile.FindAll(data, -1) {
		inner, _ := base64.StdEncoding.DecodeString(string(encoded))
		text = append(text, tryDecrypt(inner, identities)...)
	}
	return ageSecretKey.FindAllString(string(text), -1)
}

// tryDecrypt returns nil unless data is an age file that one of identities opens.
func tryDecrypt(data []byte, identities []age.Identity) []byte {
	r, err := age.Decrypt(bytes.NewReader(data), identities...)
	if err != nil {
		return nil
	}
	plain, _ := io.ReadAll(r)
	return plain
}

// readIfPresent returns nil for a missing file, because a running server's scratch files come and go.
func (s *system) readIfPresent(file string) []byte {
	data, err := os.ReadFile(file)
	if os.IsNotExist(err) {
		return nil
	}
	check(s.t, err)
	return data
}
