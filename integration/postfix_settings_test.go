package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A postfixSite is cmmta, and a Postfix beside it, with the ports of quickstart moved.
type postfixSite struct {
	*system
	world, fallback     *sink
	etc                 string
	entrance, reinject  string // addresses of Postfix
	printedMain, master string // what quickstart printed
	ports               *strings.Replacer
}

// siteMaster is the site's own way out, which must work whatever main.cf says.
const siteMaster = `showq unix n - n - - showq
world unix - - n - - smtp
  -o smtp_tls_security_level=none -o smtp_tls_wrappermode=no -o smtp_tls_policy_maps= -o smtp_tls_per_site=
  -o smtp_sasl_auth_enable=no -o smtp_generic_maps= -o smtp_reply_filter= -o smtp_never_send_ehlo=no
  -o smtp_header_checks= -o smtp_mime_header_checks= -o smtp_nested_header_checks= -o smtp_body_checks=
  -o smtp_discard_ehlo_keywords= -o smtp_discard_ehlo_keyword_address_maps=
`

const siteMain = `default_transport = world
relay_transport = world
world_destination_rate_delay = 0
world_transport_rate_delay = 0
relay_domains = sender.test
relay_recipient_maps = inline:{a@sender.test=ok, b@sender.test=ok, postmaster@sender.test=ok}
virtual_alias_maps = inline:{sales@sender.test=b@sender.test}
fallback_relay = [127.0.0.1]:%s
`

// withoutLogin follows the printed submission service. It lets a test in without TLS or a login, and undoes the
// hostile settings that this service inherits on purpose.
const withoutLogin = `  -o smtpd_tls_security_level=none -o smtpd_sasl_auth_enable=no -o smtpd_sender_restrictions=
  -o smtpd_relay_restrictions=permit_mynetworks,reject -o smtpd_upstream_proxy_protocol= -o smtpd_tls_wrappermode=no
  -o smtpd_command_filter= -o smtpd_discard_ehlo_keywords= -o smtpd_discard_ehlo_keyword_address_maps=
  -o smtpd_recipient_limit=10 -o smtpd_client_message_rate_limit=0
`

func newPostfixSite(t *testing.T) *postfixSite {
	names := newNameServer(t, "")
	s := &postfixSite{
		system:   newSystem(t),
		world:    newSink(t, "DSN"),
		fallback: newSink(t),
		entrance: freeAddress(),
		reinject: freeAddress(),
	}
	s.mx = "[::1]:" + port(s.mx)
	s.ports = strings.NewReplacer(
		"\nsubmission inet", "\n"+s.entrance+" inet",
		":10025", ":"+port(s.filter),
		"127.0.0.1:10026", s.reinject,
		"127.0.0.1:10027", freeAddress(),
		"127.0.0.1:10028", freeAddress(),
		`":25"`, strconv.Quote(s.mx),
		"127.0.0.1:8080", s.http,
		"[delivery]", "[delivery]\nresolver = '"+names.addr+"'",
		"negotiate    = true", "",
		`role    = "filter"`, "role = 'filter'\nnetworks = ['127.0.0.1/32']",
	)
	printed := s.quickstart(s.ports)
	names.add(printed["DNS: add these records"])
	s.printedMain = printed["Postfix: add to main.cf"]
	s.master = printed["Postfix: add to master.cf"]
	s.env = []string{"PATH=/usr/sbin"} // This spares doctor its trial of ffmpeg.
	s.start()
	return s
}

func (s *postfixSite) startPostfix(main string) {
	main = fmt.Sprintf(siteMain, port(s.fallback.addr)) + s.printedMain + main
	master := strings.Replace(s.master, "  -o cleanup_service_name", withoutLogin+"  -o cleanup_service_name", 1)
	s.etc = startPostfix(s.t, s.world, main, siteMaster+master)
}

// run runs one of Postfix's programs.
func (s *postfixSite) run(program string, args ...string) string {
	s.t.Helper()
	return output(s.t, exec.Command(testenv.Tool(s.t, program), append([]string{"-c", s.etc}, args...)...))
}

// wantNoTrace checks that no mail is queued or has been sent.
func (s *postfixSite) wantNoTrace() {
	s.t.Helper()
	if queued := s.run("postqueue", "-j"); queued != "" || len(s.files("queue")) > 0 {
		s.t.Errorf("Postfix has queued %q, and cmmta %q", queued, s.files("queue"))
	}
	if s.world.connected()+s.fallback.connected() > 0 {
		s.t.Errorf("Postfix has gone outside, with %v and %v", s.world.received(), s.fallback.received())
	}
}

func TestPrintedLinesWithstandAHostileMainCF(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t)
	s.startPostfix(readText(t, "testdata/postfix/hostile-main.cf"))
	submit := func(mail string, to ...string) {
		c := dialFrom(t, "127.0.0.9", s.entrance)
		c.expect("220")
		c.command("EHLO client.test", "250")
		c.envelope("a@sender.test")
		for _, rcpt := range to {
			c.command("RCPT TO:<"+rcpt+"> NOTIFY=FAILURE", "250")
		}
		wantContains(t, c.data(mail), "250 ")
	}

	// The site refuses cmmta's own name as a greeting, which is no fault.
	wantContains(t, s.cmmta("doctor", "--postfix", s.etc),
		"ok    a probe came to cmmta by Postfix's cmmta, and back to delivery.relay",
		"was offered mail from an IPv6 client, and its rules refuse that probe", "takes a bounce")
	s.wantNoTrace()

	// Outgoing mail becomes links, and each of the site's maps and checks applies once.
	submit(mailWith(clip), "sales@sender.test", "old@plain.test")
	recipients := []string{"b@sender.test", "new@plain.test", "archive@plain.test", "boss@plain.test"}
	for _, rcpt := range recipients {
		got := s.world.wait(rcpt)
		wantFile(t, got.link(t), clip)
		if got.from != "a@sender.test" || strings.Count(got.data, "X-Checked") != 1 {
			t.Errorf("%s got from %s:\n%s", rcpt, got.from, got.data)
		}
	}
	wantContains(t, s.world.wait("new@plain.test").commands, "NOTIFY=FAILURE")
	s.drain()
	waitFor(t, "Postfix's queue", func() bool { return s.run("postqueue", "-j") == "" })
	if s.world.count() != len(recipients) || len(s.list()) != 1 {
		t.Errorf("%d mails went out, and %d files were stored", s.world.count(), len(s.list()))
	}

	// Incoming mail from an IPv6 client passes a Postfix that has only IPv4.
	incoming := s.world.next("b@sender.test", func() {
		wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", mailWith(clip), "sales@sender.test"), "250 ")
	})
	wantContains(t, incoming.data, "[IPv6:::1]")

	// While cmmta is down, sealed mail waits.
	s.stop()
	submit(mailWith(clip, "CM-Access: sealed"), "c@plain.test")
	waitFor(t, "a deferral", func() bool {
		return strings.Contains(s.run("postqueue", "-j"), `"deferred"`) || s.fallback.connected() > 0
	})
	if s.fallback.connected() > 0 {
		t.Error("sealed mail went to the fallback relay")
	}
}

func TestDoctorMendsTheLinesOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t)
	s.master = s.ports.Replace(readText(t, "testdata/postfix/released-master.cf"))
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
