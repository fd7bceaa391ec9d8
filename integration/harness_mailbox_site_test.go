package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// A mailboxSite is Postfix and Dovecot as a site has them before cmmail, with postscreen on the system's mx address.
// A test adds to main, master and the Dovecot. Then setUp has quickstart read them, and adds the printed lines.
type mailboxSite struct {
	*system
	world                  *sink
	boxes                  *dovecot
	names                  *nameServer
	moreDomains            []string // for quickstart, besides the system's
	main, master           string
	submissionOptions      string // of the site's own entry
	toScanner, fromScanner string // where quickstart's ports for a content filter are moved
	reinject               string

	// These are set by setUp.
	etc     string
	printed map[string]string
}

const mailboxSiteMain = `smtpd_tls_cert_file = %s
smtpd_tls_key_file = %s
smtpd_sasl_type = dovecot
smtpd_sasl_path = inet:%s
recipient_delimiter = +
postscreen_access_list = cidr:{{127.0.0.1 permit}}
postscreen_greet_wait = 1s
`

const mailboxSiteMaster = `%s inet n - n - 1 postscreen
smtpd pass - - n - - smtpd
local unix - n n - - local
showq unix n - n - - showq
`

func newMailboxSite(t *testing.T) *mailboxSite {
	s := &mailboxSite{
		system:      newSystem(t),
		world:       newSink(t),
		boxes:       newDovecot(t),
		names:       newNameServer(t, ""),
		toScanner:   freeAddress(),
		fromScanner: freeAddress(),
		reinject:    freeAddress(),
	}
	cert := newCertificate(t, s.dir, "postfix")
	s.main = fmt.Sprintf(mailboxSiteMain, cert.certFile, cert.keyFile, s.boxes.auth)
	s.master = fmt.Sprintf(mailboxSiteMaster, s.mx)
	return s
}

// setUp starts Postfix and Dovecot. The set-up differs from the printed one only in its ports and its name server.
func (s *mailboxSite) setUp() {
	before := s.t.TempDir()
	submission := s.submission + " inet n - n - - smtpd -o smtpd_sasl_auth_enable=yes " + s.submissionOptions + "\n"
	check(s.t, os.WriteFile(filepath.Join(before, "main.cf"), []byte(s.main), 0o644))
	// Postfix's programs wait while main.cf is less than a second old.
	check(s.t, os.Chtimes(filepath.Join(before, "main.cf"), time.Time{}, time.Now().Add(-time.Hour)))
	check(s.t, os.WriteFile(filepath.Join(before, "master.cf"), []byte(postfixMaster+s.master+submission), 0o644))

	args := slices.Concat(s.moreDomains, []string{"--postfix", before, "--first-port", "10024"})
	s.printed = s.quickstart(strings.NewReplacer(
		":10024", ":"+port(freeAddress()),
		":10025", ":"+port(s.filter),
		"127.0.0.1:10026", s.reinject,
		"127.0.0.1:10028", freeAddress(),
		"127.0.0.1:10029", freeAddress(),
		":10030", ":"+port(s.toScanner),
		"127.0.0.1:10031", s.fromScanner,
		"lmtp://127.0.0.1:24", "lmtp://"+s.boxes.lmtp,
		"127.0.0.1:8080", s.http,
		"[delivery]", "[delivery]\nresolver = '"+s.names.addr+"'",
	), args...)
	s.names.add(s.printed["DNS: add these records"])
	s.boxes.start()
	s.etc = startPostfix(s.t, s.world,
		s.main+s.printed["Postfix: add to main.cf"], s.master+s.printed["Postfix: add to master.cf"])
}

// addRules appends to the configuration, as the manual's recipes do.
func (s *mailboxSite) addRules(rules string) {
	s.writeText("cmmail.toml", readText(s.t, s.path("cmmail.toml"))+rules)
}

// submit sends a mail as a@sender.test, after a login, and returns the reply.
func (s *mailboxSite) submit(mail string, to ...string) string {
	c := dialAndLogin(s.t, s.submission, "a@sender.test", "secret")
	c.envelope("a@sender.test", to...)
	return c.data(mail)
}

// receive has a stranger send a mail to Postfix's port 25.
func (s *mailboxSite) receive(mail string, to ...string) {
	s.t.Helper()
	wantContains(s.t, sendMail(s.t, s.mx, "x@elsewhere.test", mail, to...), "250 ")
}

// nextInMailbox returns the mail that a user gets because of what cause does.
func (s *mailboxSite) nextInMailbox(user string, cause func()) message {
	s.t.Helper()
	earlier := s.boxes.messages(user, "")
	cause()
	var got []message
	waitFor(s.t, "mail for "+user, func() bool {
		got = slices.DeleteFunc(s.boxes.messages(user, ""), func(msg message) bool {
			return slices.ContainsFunc(earlier, func(old message) bool { return old.data == msg.data })
		})
		return len(got) > 0
	})
	return got[0]
}

// drainWithPostfix waits until no mail is on its way. Mail passes Postfix and cmmta in turn, twice at most.
func (s *mailboxSite) drainWithPostfix() {
	s.t.Helper()
	for range 2 {
		waitFor(s.t, "Postfix's queue", func() bool { return runPostfix(s.t, s.etc, "postqueue", "-j") == "" })
		s.drain()
	}
}
