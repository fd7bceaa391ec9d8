package quickstart

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/testenv"
)

// dirWithKey returns a new folder that has an RSA key file already, because making such a key is slow.
// The key in it is really Ed25519, which the server accepts just as well.
func dirWithKey(t *testing.T, name string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), name)
	key, err := dkim.Generate("ed25519")
	testenv.Check(t, err)
	testenv.Check(t, os.Mkdir(dir, 0o700))
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "dkim-rsa.key"), key, 0o600))
	return dir
}

func TestInstructionsWorkForAnyFolder(t *testing.T) {
	sh := testenv.Tool(t, "sh")
	for name, plain := range map[string]bool{"mail": true, "my mail": false, "it's $HOME, ~": false} {
		dir := filepath.Join(t.TempDir(), name)
		var out strings.Builder
		testenv.Check(t, Run(t.Context(), Options{Domains: []string{"example.org"}, Dir: dir}, &out))

		word := regexp.MustCompile(`cmmta doctor --config (.*)`).FindStringSubmatch(out.String())[1]
		got, err := exec.Command(sh, "-c", "printf %s "+word).Output()
		if string(got) != filepath.Join(dir, configName) {
			t.Errorf("a shell reads %s as %q (%v)", word, got, err)
		}
		named := strings.Contains(out.String(), "\ncmmta_sender_logins = regexp:"+dir+"/sender_logins\n")
		if named != plain {
			t.Errorf("Postfix is given the folder %q: %v", dir, named)
		}
	}
}

func TestEachModeHasItsListenersAndNoWarning(t *testing.T) {
	for want, opts := range map[string]Options{
		"[filter delivery]":          {},
		"[filter mx]":                {MX: true},
		"[filter]":                   {OutgoingOnly: true},
		"[submission submission mx]": {Standalone: true},
	} {
		opts.Domains = []string{"example.org"}
		opts.Dir = dirWithKey(t, "mail")
		testenv.Check(t, Run(t.Context(), opts, io.Discard))
		cfg, err := config.Load(filepath.Join(opts.Dir, configName))
		testenv.Check(t, err)

		var roles []config.Role
		for _, l := range cfg.SMTP.Listen {
			roles = append(roles, l.Role)
		}
		if fmt.Sprint(roles) != want || len(cfg.Warnings()) > 0 {
			t.Errorf("got %v and %v, want %s", roles, cfg.Warnings(), want)
		}
	}
}

func TestOnlyTheUnchangedSampleIsReplaced(t *testing.T) {
	dir := dirWithKey(t, "mail")
	path := filepath.Join(dir, configName)
	key := testenv.Read(t, filepath.Join(dir, "dkim-rsa.key"))
	wantRefusal := func(domain, want string) {
		t.Helper()
		if err := Run(t.Context(), Options{Domains: []string{domain}, Dir: dir}, io.Discard); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	testenv.Check(t, os.WriteFile(path, []byte(config.Sample), 0o600))
	testenv.Check(t, Run(t.Context(), Options{Domains: []string{"example.org"}, Dir: dir}, io.Discard))
	if !bytes.Equal(testenv.Read(t, filepath.Join(dir, "dkim-rsa.key")), key) {
		t.Error("the key was replaced")
	}
	testenv.Check(t, os.Remove(path))
	wantRefusal("example.net", "sender_logins is of another domain")
}

func TestDefaults(t *testing.T) {
	s, err := newSite(Options{Domains: []string{"Example.org"}, Dir: filepath.Dir(config.DefaultPath)})
	testenv.Check(t, err)
	got := fmt.Sprintf("%s %s %s %q", s.Host, s.URL.String(), s.DataDir, s.Flag())
	if want := `mail.example.org https://media.example.org /var/lib/cmmail ""`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
