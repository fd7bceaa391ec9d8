package integration

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestRealClientsSubmitOverTLS(t *testing.T) {
	t.Parallel()
	cert := newCertificate(t, t.TempDir(), "cmmta")
	s := startSystem(t, cert.settings()...)

	s.addUser("A@sender.test", "secret")
	// Both return a command line that lacks only the recipient.
	swaks := func(addr string, options ...string) []string {
		common := []string{
			testenv.Tool(t, "swaks"), "--server", addr, "--helo", "client.test", "--from", "a@sender.test",
			"--auth-user", "a@sender.test", "--auth-password", "secret", "--data", "-", "--suppress-data",
		}
		return slices.Concat(common, options, []string{"--to"})
	}
	msmtp := func(addr, startTLS string) []string {
		return []string{
			testenv.Tool(t, "msmtp"), "--host=127.0.0.1", "--port=" + port(addr),
			"--tls=on", "--tls-starttls=" + startTLS, "--tls-trust-file=" + cert.certFile,
			"--auth=on", "--user=a@sender.test", "--passwordeval=echo secret", "--from=a@sender.test",
		}
	}

	for i, args := range [][]string{
		swaks(s.submission, "--tls", "--auth", "LOGIN"),
		swaks(s.submissions, "--tls-on-connect", "--auth", "PLAIN"),
		msmtp(s.submission, "on"),
		msmtp(s.submissions, "off"),
	} {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		cmd := exec.Command(args[0], append(args[1:], rcpt)...)
		cmd.Stdin = strings.NewReader(mailWith(clip))
		output(t, cmd)
		got := s.relay.wait(rcpt)
		wantContains(t, got.data, "with ESMTPSA", "\r\nDate: ", "\r\nMessage-ID: ")
		wantFile(t, got.link(t), clip)
	}
}

func TestUsersSendOnlyAsThemselves(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.addUser("a@sender.test", "secret")
	bare := dialSMTP(t, s.submission)
	if strings.Contains(bare.command("EHLO again.test", "250"), "AUTH") {
		t.Error("AUTH is offered without TLS")
	}
	bare.login("a@sender.test", "secret", "538")

	c := dialAndLogin(t, s.submission, "a@sender.test", "secret")
	c.command("MAIL FROM:<boss@sender.test>", "553 5.7.1")
	for header, want := range map[string]string{
		"From: boss@sender.test":                   "550 5.7.1",
		"From: a@sender.test, boss@sender.test":    "550 5.7.1",
		"Sender: boss@sender.test":                 "550 5.7.1",
		`From: "a@sender.test" <boss@sender.test>`: "550 5.7.1",
		"junk\r\nFrom : boss@sender.test":          "550 5.7.1",
		"From: boss":                               "550 5.6.0",
		"From: boss@sender.test <a@sender.test>":   "550 5.7.1",
		"From: Adams, A <a@sender.test>":           "250 ",
	} {
		c.envelope("a@sender.test", "x@plain.test")
		wantContains(t, c.data(header+"\r\n"+plainMail), want)
	}

	c.envelope("A+tag@sender.test", "b@plain.test")
	const mail = "From: =?koi8-r?B?4czJ08E=?= <A+tag@Sender.test>\r\n" +
		"X: y\rFrom: boss@sender.test\r\n" +
		"Bcc: b@plain.test\r\n\r\nHi\r\n"
	wantContains(t, c.data(mail), "250 ")
	got := s.relay.wait("b@plain.test")
	if strings.Contains(got.data, "Bcc") || strings.Contains(got.data, "\rFrom") {
		t.Errorf("got:\n%s", got.data)
	}

	wantContains(t, s.cmmta("user", "list"), "a@sender.test")
	wantContains(t, s.cmmtaFails("user", "add", "a@elsewhere.test"), "not in any of local_domains")
	s.cmmta("user", "remove", "a@sender.test")
	bare.startTLS()
	bare.login("a@sender.test", "secret", "535")
}

func TestFailedLoginsAreThrottled(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.addUser("a@sender.test", "secret")
	var guessers []*session
	for range 10 {
		c := dialSMTP(t, s.submission)
		c.startTLS()
		c.write("AUTH PLAIN AGEAd3Jvbmc=\r\n") // the user "a" with the password "wrong"
		guessers = append(guessers, c)
	}

	for _, c := range guessers {
		c.expect("535")
	}
	guessers[0].login("a@sender.test", "secret", "421")
	otherPort := dial(t, s.submissions)
	otherPort.upgrade()
	otherPort.expect("220")
	otherPort.command("EHLO client.test", "250")
	otherPort.login("a@sender.test", "secret", "421")

	elsewhere := dialFrom(t, "127.0.0.9", s.submission)
	elsewhere.expect("220")
	elsewhere.command("EHLO client.test", "250")
	elsewhere.startTLS()
	elsewhere.login("a@sender.test", "secret", "235")
}

func TestLoginByIMAP(t *testing.T) {
	t.Parallel()
	d := startDovecot(t)
	s := startSystem(t, "auth.method = 'imap'", "imap.server = 'imap://"+d.imap+"'")
	dialAndLogin(t, s.submission, "b", "secret").envelope("b@sender.test", "x@plain.test")
	c := dialSMTP(t, s.submission)
	c.startTLS()
	c.login("b@sender.test", "wrong\"\r\n", "535")
	d.stop()
	c.login("b@sender.test", "secret", "454")
}

func TestRelayWithTLSAndAUTH(t *testing.T) {
	t.Parallel()
	cert := newCertificate(t, t.TempDir(), "relay")
	relay := startSystem(t, cert.settings()...)

	relay.addUser("a@sender.test", "secret")
	for i, hop := range []string{"smtp+tls://" + relay.submission, "smtps://" + relay.submissions} {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		settings := []string{
			"delivery.relay = '" + hop + "'",
			"delivery.relay_user = 'a@sender.test'",
			"delivery.relay_password_file = 'password'",
		}

		s := newSystem(t, settings...)
		s.writeText("password", "secret\r\n")
		s.start()

		s.send(plainMail, rcpt)
		s.waitForLog("unknown authority")
		s.stop()
		s.configure(append(settings, "tls.ca_file = '"+cert.certFile+"'")...)
		s.start()
		relay.relay.wait(rcpt)
	}
}
