package integration

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestDoctorMendsTheLinesOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t, "--mx")
	s.master = s.ports.Replace(readText(t, "testdata/postfix/released-master.cf"))
	written := readText(t, s.path("cmmail.toml"))
	s.writeText("cmmail.toml", strings.Replace(written, "\noriginal_relay", "\n# original_relay", 1))
	s.startPostfix("smtp_bind_address = 127.0.0.2\n")

	report := s.cmmtaFails("doctor", "--postfix", s.etc)
	wantContains(t, report,
		"FAIL  Postfix's cmmta runs with smtp_fallback_relay = [127.0.0.1]:", "-o smtp_fallback_relay=\n",
		"FAIL  Postfix's cmmta runs with smtp_bind_address = 127.0.0.2",
		"runs with inet_protocols = ipv4", "does not take mail from an IPv6 client", "is chrooted, and there is no")
	s.wantNoTrace()

	// The administrator does just what doctor says.
	var options []string
	service := ""
	for line := range strings.Lines(report) {
		if _, rest, found := strings.Cut(line, "add this under "); found {
			name, _, _ := strings.Cut(rest, ",")
			service = name + "/inet/"
			if name == "cmmta" {
				service = "cmmta/unix/"
			}
		}
		if option, found := strings.CutPrefix(strings.TrimSpace(line), "-o "); found {
			options = append(options, service+option)
		}
	}
	s.run("postconf", slices.Concat([]string{"-P"}, options)...)
	s.run("postconf", "-F", "*/*/chroot=n")
	wantContains(t, s.cmmtaFails("doctor", "--postfix", s.etc), "FAIL  master.cf has changed since Postfix read it")
	s.wantNoTrace()

	s.run("postfix", "reload")
	report = s.cmmta("doctor", "--postfix", s.etc)
	wantContains(t, report, "ok    a probe came to cmmta", "takes mail from an IPv4", "takes mail from an IPv6")
	if strings.Contains(report, "note  Postfix") {
		t.Errorf("doctor still asks for more:\n%s", report)
	}
	s.wantNoTrace()
}

func TestAFailedProbeNamesItsCauseAndLeavesNothing(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t)
	s.startPostfix("always_bcc = archive@plain.test\n")
	master := filepath.Join(s.etc, "master.cf")
	good := testenv.Read(t, master)

	// A service's own options are the site's choice, so only the probe can find these.
	for option, want := range map[string][]string{
		"cmmta/unix/smtp_bind_address=127.0.0.2": {"FAIL  Postfix's cmmta defers mail", "from another address"},
		s.reinject + "/inet/smtpd_milters=inet:127.0.0.1:1": {
			"FAIL  a probe came to cmmta by Postfix's cmmta, but delivery.relay", "451 4.7.1 Service unavailable",
		},
	} {
		check(t, os.WriteFile(master, good, 0o644))
		s.run("postconf", "-P", option)
		s.run("postfix", "reload")
		wantContains(t, s.cmmtaFails("doctor", "--postfix", s.etc), want...)
		s.wantNoTrace()
	}
}
