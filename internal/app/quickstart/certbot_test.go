package quickstart

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestCertbotsHookCopiesEachRenewalForTheServersGroup(t *testing.T) {
	sh := testenv.Tool(t, "sh")
	s, err := newSite(Options{Domains: []string{"sender.test"}, Dir: filepath.Join(t.TempDir(), "it's here")})
	testenv.Check(t, err)
	testenv.Check(t, os.Mkdir(s.Dir, 0o750))
	printed, err := s.render("certbot.tmpl")
	testenv.Check(t, err)

	certbot := t.TempDir()
	live := filepath.Join(certbot, "live", "mail.sender.test")
	hooks := filepath.Join(certbot, "renewal-hooks", "deploy")
	testenv.Check(t, os.MkdirAll(live, 0o700))
	testenv.Check(t, os.MkdirAll(hooks, 0o700))
	_, script, _ := strings.Cut(string(printed), " ==\n")
	script = strings.ReplaceAll(script, "/etc/letsencrypt", certbot)
	script = strings.ReplaceAll(script, "-g cmmail", fmt.Sprint("-g ", os.Getgid()))
	runs := []*exec.Cmd{exec.Command(sh, "-c", script), exec.Command(filepath.Join(hooks, "cmmail"))}

	// Certbot keeps each version in a file of its own, and links to the latest.
	names := []string{"fullchain.pem", "privkey.pem"}
	for version, cmd := range runs {
		for _, name := range names {
			archived := filepath.Join(certbot, fmt.Sprint(version, name))
			testenv.Check(t, os.WriteFile(archived, fmt.Append(nil, version, name), 0o600))
			testenv.Check(t, os.RemoveAll(filepath.Join(live, name)))
			testenv.Check(t, os.Symlink(archived, filepath.Join(live, name)))
		}
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		for _, name := range names {
			path := filepath.Join(s.Dir, name)
			info, err := os.Lstat(path)
			testenv.Check(t, err)
			if got := string(testenv.Read(t, path)); got != fmt.Sprint(version, name) || info.Mode() != 0o640 {
				t.Errorf("version %d of %s has the mode %s, and holds %q", version, name, info.Mode(), got)
			}
		}
	}
}
