package integration

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A postfixSite has quickstart's lines for any site, and sinks for its mailboxes. A [mailboxSite] has fitted lines.
type postfixSite struct {
	*system
	world, fallback     *sink
	mailboxes           *sink // in place of Dovecot
	etc                 string
	entrance, reinject  string // addresses of Postfix
	incoming            string // its port behind an mx listener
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
world_destination_rate_delay = 0
world_transport_rate_delay = 0
virtual_mailbox_domains = sender.test
virtual_mailbox_maps = inline:{a@sender.test=ok, b@sender.test=ok, postmaster@sender.test=ok}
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

// newPostfixSite gives quickstart the flags.
func newPostfixSite(t *testing.T, flags ...string) *postfixSite {
	names := newNameServer(t, "")
	s := &postfixSite{
		system:    newSystem(t),
		world:     newSink(t, "DSN"),
		mailboxes: newSink(t, "DSN", "8BITMIME"),
		fallback:  newSink(t),
		entrance:  freeAddress(),
		reinject:  freeAddress(),
		incoming:  freeAddress(),
	}
	s.mx = "[::1]:" + port(s.mx)
	s.ports = strings.NewReplacer(
		"\nsubmission inet", "\n"+s.entrance+" inet",
		":10025", ":"+port(s.filter),
		"127.0.0.1:10026", s.reinject,
		":10024", ":"+port(freeAddress()),
		"lmtp://127.0.0.1:24", s.mailboxes.addr,
		"127.0.0.1:10027", s.incoming,
		"127.0.0.1:10028", freeAddress(),
		"127.0.0.1:10029", freeAddress(),
		`":25"`, strconv.Quote(s.mx),
		"127.0.0.1:8080", s.http,
		"[delivery]", "[delivery]\nresolver = '"+names.addr+"'",
		"negotiate    = true", "",
		`role    = "filter"`, "role = 'filter'\nnetworks = ['127.0.0.1/32']",
	)
	printed := s.quickstart(s.ports, flags...)
	names.add(printed["DNS: add these records"])
	s.printedMain = printed["Postfix: add to main.cf"]
	s.master = printed["Postfix: add to master.cf"]
	s.env = []string{"PATH=/usr/sbin"} // This spares doctor its trial of ffmpeg.
	s.start()
	return s
}

func (s *postfixSite) startPostfix(main string) {
	if !strings.Contains(s.printedMain, "virtual_transport") {
		main += "\nvirtual_transport = world:[127.0.0.1]:" + port(s.mailboxes.addr)
	}
	main = fmt.Sprintf(siteMain, port(s.fallback.addr)) + s.printedMain + main
	master := strings.Replace(s.master, "  -o cleanup_service_name", withoutLogin+"  -o cleanup_service_name", 1)
	s.etc = startPostfix(s.t, s.world, main, siteMaster+master)
}

// runPostfix runs one of Postfix's programs on the configuration in etc.
func runPostfix(t testing.TB, etc, program string, args ...string) string {
	t.Helper()
	return output(t, exec.Command(testenv.Tool(t, program), append([]string{"-c", etc}, args...)...))
}

func (s *postfixSite) run(program string, args ...string) string {
	s.t.Helper()
	return runPostfix(s.t, s.etc, program, args...)
}

// wantNoTrace checks that no mail is queued or has been sent.
func (s *postfixSite) wantNoTrace() {
	s.t.Helper()
	if queued := s.run("postqueue", "-j"); queued != "" || len(s.files("queue")) > 0 {
		s.t.Errorf("Postfix has queued %q, and cmmta %q", queued, s.files("queue"))
	}
	if s.world.connected()+s.fallback.connected()+s.mailboxes.count() > 0 {
		s.t.Errorf("Postfix has gone outside, with %v and %v", s.world.received(), s.fallback.received())
	}
}
