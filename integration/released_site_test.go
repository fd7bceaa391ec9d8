package integration

import (
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// The configuration and master.cf are what quickstart wrote in release 1.0.0, which had no rules.
func TestASiteOfTheFirstReleaseBehavesAsBefore(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t, "--mx")
	s.stop()
	released := readText(t, filepath.Join(testenv.Root(), "internal/app/quickstart/testdata/released.toml"))
	s.mx = freeAddress() // That release's lines take no IPv6 client on a Postfix that has only IPv4.
	here := strings.NewReplacer(
		"https://media.example.org", s.url,
		"example.org", s.domain,
		"/var/lib/cmmail", "data",
		`":25"`, strconv.Quote(s.mx),
	)
	s.writeText("cmmail.toml", s.ports.Replace(here.Replace(released)))
	s.master = s.ports.Replace(readText(t, "testdata/postfix/released-master.cf"))
	s.start()
	s.startPostfix("always_bcc = archive@plain.test\n")

	// All large media becomes links, even the archive's, and the sender gets a receipt.
	wantContains(t, sendMail(t, s.entrance, "a@sender.test", mailWith(talk), "x@plain.test"), "250 ")
	for _, to := range []string{"x@plain.test", "archive@plain.test"} {
		got := s.world.wait(to)
		wantContains(t, got.data, "Link-Expiration: ", "DKIM-Signature: ")
		wantFile(t, got.link(t), talk)
	}
	wantContains(t, s.mailboxes.wait("a@sender.test").text(t), "x@plain.test")

	// Small media and other files stay as they are.
	for to, mail := range map[string]string{
		"small@plain.test": mailWith(clip),
		"zip@plain.test":   mailWithFile("plans.zip", largeZIP),
	} {
		wantContains(t, sendMail(t, s.entrance, "a@sender.test", mail, to), "250 ")
		if got := s.world.wait(to); len(got.links(t)) > 0 || len(got.data) < len(mail) {
			t.Errorf("%s got:\n%.2000s", to, got.data)
		}
	}

	// cmmta has port 25, checks signatures itself, and does not look for a filter's marks.
	wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", mailWith(talk, "X-Spam-Flag: YES"), "b@sender.test"), "250 ")
	got := s.mailboxes.wait("b@sender.test")
	wantContains(t, got.data, "Authentication-Results: ")
	wantFile(t, got.link(t), talk)
}
