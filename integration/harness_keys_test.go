package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A keyHolder is a recipient who reads sealed mail with GnuPG or with OpenSSL.
type keyHolder struct {
	t       testing.TB
	public  string // the file to import
	decrypt func(l letter) string
}

func newGnuPG(t testing.TB, addr, algorithm string) *keyHolder {
	home, err := os.MkdirTemp("", "gpg") // short, for the agent's socket
	check(t, err)
	gpg := func(args ...string) *exec.Cmd {
		return exec.Command(testenv.Tool(t, "gpg"), append([]string{"--homedir", home, "--batch", "--quiet"}, args...)...)
	}
	t.Cleanup(func() {
		exec.Command("gpgconf", "--homedir", home, "--kill", "all").Run()
		os.RemoveAll(home)
	})
	output(t, gpg("--passphrase", "", "--quick-generate-key", "Some One <"+addr+">", algorithm))
	k := &keyHolder{t: t, public: filepath.Join(home, "public.asc")}
	output(t, gpg("--armor", "--output", k.public, "--export"))
	k.decrypt = func(l letter) string {
		leaves := l.leaves(t)
		if len(leaves) != 2 || leaves[0].Type != "application/pgp-encrypted" {
			t.Fatalf("this is not PGP/MIME:\n%.2000s", l.data)
		}
		cmd := gpg("--decrypt")
		cmd.Stdin = strings.NewReader(leaves[1].Content)
		return output(t, cmd)
	}
	return k
}

func newOpenSSL(t testing.TB, addr string, options ...string) *keyHolder {
	dir, openssl := t.TempDir(), testenv.Tool(t, "openssl")
	k, secret := &keyHolder{t: t, public: filepath.Join(dir, "cert.pem")}, filepath.Join(dir, "key.pem")
	output(t, exec.Command(openssl, append([]string{"req", "-x509", "-nodes", "-newkey", "rsa:2048", "-subj", "/CN=Some One/emailAddress=" + addr, "-keyout", secret, "-out", k.public}, options...)...))
	k.decrypt = func(l letter) string {
		cmd := exec.Command(openssl, "cms", "-decrypt", "-recip", k.public, "-inkey", secret)
		cmd.Stdin = strings.NewReader(l.data)
		return output(t, cmd)
	}
	return k
}

// open returns what is inside a sealed letter, and fails if anything shows outside.
func (k *keyHolder) open(l letter) letter {
	k.t.Helper()
	if shown := regexp.MustCompile(`/cm/[a-z0-9]{26}\s|Link-Expiration|image/jpeg|See the clip`).FindString(l.data); shown != "" {
		k.t.Errorf("%q is outside the encryption", shown)
	}
	l.data = k.decrypt(l)
	return l
}

// sealedLink mails a file sealed, and returns the link as its recipient reads it.
func (s *system) sealedLink(file string) string {
	const to = "sealed@plain.test"
	holder := newOpenSSL(s.t, to)
	s.cmstore("key", "import", holder.public)
	s.send(mailWith(testenv.Read(s.t, file), "CM-Access: sealed"), to)
	return holder.open(s.relay.wait(to)).link(s.t)
}
