package quickstart

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/testenv"
	"cmmail/internal/text/units"
)

// TestMain hides any Postfix that this machine has.
func TestMain(m *testing.M) {
	os.Setenv("MAIL_CONFIG", os.DevNull)
	os.Exit(m.Run())
}

// dirWithKey returns a new folder that has the RSA key files of example.org and example.net already, because making
// such a key is slow. The keys in them are really Ed25519, which the server accepts just as well.
func dirWithKey(t *testing.T, name string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), name)
	testenv.Check(t, os.Mkdir(dir, 0o700))
	for _, file := range []string{"dkim-rsa.key", "dkim-example.net-rsa.key"} {
		key, err := dkim.Generate("ed25519")
		testenv.Check(t, err)
		testenv.Check(t, os.WriteFile(filepath.Join(dir, file), key, 0o600))
	}
	return dir
}

func TestInstructionsWorkForAnyFolder(t *testing.T) {
	sh := testenv.Tool(t, "sh")
	for name, plain := range map[string]bool{"mail": true, "my mail": false, "it's $HOME, ~": false} {
		dir := dirWithKey(t, name)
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
		err := Run(t.Context(), Options{Domains: []string{domain}, Dir: dir}, io.Discard)
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	testenv.Check(t, os.WriteFile(path, []byte(config.Sample+"# mine\n"), 0o600))
	wantRefusal("example.org", "is there already")

	testenv.Check(t, os.WriteFile(path, []byte(config.Sample), 0o600))
	testenv.Check(t, Run(t.Context(), Options{Domains: []string{"example.org"}, Dir: dir}, io.Discard))
	if !bytes.Equal(testenv.Read(t, filepath.Join(dir, "dkim-rsa.key")), key) {
		t.Error("the key was replaced")
	}
	testenv.Check(t, os.Remove(path))
	wantRefusal("example.com", "sender_logins is of another domain")
}

func TestDefaults(t *testing.T) {
	s, err := newSite(Options{Domains: []string{"Example.org"}, Dir: filepath.Dir(config.DefaultPath)})
	testenv.Check(t, err)
	got := fmt.Sprintf("%s %s %s %q", s.Host, s.URL.String(), s.DataDir, s.Flag())
	if want := `mail.example.org https://media.example.org /var/lib/cmmail ""`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTheLargestAttachedFileFitsTheLimit(t *testing.T) {
	for _, limit := range []int64{0, 50_000, 1_000_000, 1_500_000, 10_240_000, 52_428_800, 1 << 31} {
		size, err := units.ParseSize(otherFiles(limit))
		testenv.Check(t, err)
		limit = cmp.Or(limit, 25_000_000)
		encoded := size * 66 / 48
		if encoded > limit*96/100 || encoded < limit*85/100 {
			t.Errorf("at a limit of %d, a file of %d bytes has %d in its mail", limit, size, encoded)
		}
	}
}

func TestSpamKeepsItsAttachmentAndAppendedRulesWork(t *testing.T) {
	dir := dirWithKey(t, "mail")
	testenv.Check(t, Run(t.Context(), Options{Domains: []string{"example.org"}, Dir: dir}, io.Discard))
	path := filepath.Join(dir, configName)
	const recipes = "[[rule]]\nto = ['archive@*']\nattachments = 'keep'\n" +
		"[[rule]]\nto = ['b@*']\nattachments = 'link'\n"
	testenv.Check(t, os.WriteFile(path, append(testenv.Read(t, path), recipes...), 0o600))
	cfg, err := config.Load(path)
	testenv.Check(t, err)

	for field, isSpam := range map[string]bool{
		"X-Spam-Flag: YES": true,
		"X-Spam-Status: Yes, score=9.1 required=5.0 tests=[A=1, B=2] autolearn=no uri=a/b": true,
		"X-Spam: Yes":                       true,
		"X-Rspamd-Action: add header":       true,
		"X-Rspamd-Action: rewrite subject":  true,
		"X-Rspamd-Action: no action":        false,
		"X-Spam-Flag: NO":                   false,
		"X-Spam-Status: No, tests=BAYES_00": false,
	} {
		name, value, _ := strings.Cut(field, ": ")
		mail := policy.Mail{From: "x@example.com", Direction: config.Inbound}
		mail.Header = textproto.MIMEHeader{name: {value}}.Values
		got := policy.Decide(cfg.Current(), mail, []string{"b@example.org", "archive@example.org"})
		if got[0].Keeps() != isSpam || !got[1].Keeps() {
			t.Errorf("%s: got %+v", field, got)
		}

		mail.Direction = config.Outbound
		sent := policy.Decide(cfg.Current(), mail, []string{"c@example.com"})[0]
		if sent.Keeps() || sent.OtherFiles != 7_000_000 {
			t.Errorf("%s, outgoing: got %+v", field, sent)
		}
	}
}
