package doctor

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

// printedPostfix returns a Postfix with the lines of quickstart.
func printedPostfix() *postfix.Config {
	site := &postfix.Config{
		Main: postfix.Parse("message_size_limit = 1000000\ncleanup_service_name = cleanup"),
		Fields: postfix.Parse(`submission/inet/command = smtpd -o a=b
			127.0.0.1:10026/inet/command = smtpd
			10027/inet/command = smtpd
			cmmta/unix/command = smtp`),
		Options: postfix.Parse(`submission/inet/content_filter = cmmta:[127.0.0.1]:10025
			submission/inet/message_size_limit = 50000000
			submission/inet/cleanup_service_name = own
			submission/inet/smtpd_milters =
			10027/inet/smtpd_milters =
			own/unix/message_size_limit = 50000000`),
	}
	for service, pins := range map[string][]postfix.Pin{
		"submission/inet":      postfix.Submission,
		"cmmta/unix":           postfix.Transport,
		"127.0.0.1:10026/inet": postfix.Reinjection,
		"10027/inet":           postfix.Incoming,
	} {
		pin(site, service, pins)
	}
	return site
}

// pin gives a service the options of pins.
func pin(site *postfix.Config, service string, pins []postfix.Pin) {
	for _, gap := range site.Gaps(service, pins) {
		maps.Copy(site.Options, postfix.Parse(service+"/"+gap.Option))
	}
}

func TestJudgePostfix(t *testing.T) {
	const fine = "ok: Postfix's submission hands us mail of up to 50 MB"
	const limitOnUsers = "smtpd_recipient_restrictions = check_policy_service inet:limit:1, " +
		"permit_sasl_authenticated, check_policy_service inet:greylist:1"
	cfg := testconfig.Load(t, "smtp.max_size = '50MB'", "delivery.relay = '127.0.0.1:10026'",
		"incoming.next_hop = 'smtp+proxy://127.0.0.1:10027'")
	dir := t.TempDir()
	for name, text := range map[string]string{
		"filters":     "/^Subject: a/ REJECT\n/^Subject: b/\n  FILTER amavis:[127.0.0.1]:10024\n",
		"harmless":    "# /x/ FILTER amavis:\n/y/ REJECT by our filter rules\n/z/ FILTER cmmta:[127.0.0.1]:10025\n",
		"jailed.sock": "",
	} {
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}

	for _, c := range []struct {
		name                  string
		main, options, fields string
		without               string // an option or a field
		want                  []string
	}{
		{name: "as quickstart says", want: []string{fine}},
		{name: "no limit", main: "message_size_limit = 0", without: "own/unix/message_size_limit", want: []string{fine}},
		{
			name:    "another filter",
			options: "submission/inet/content_filter = amavis:[127.0.0.1]:10024",
			want:    []string{"FAIL: no Postfix service has our filter port"},
		},
		{
			name:    "a loop",
			options: "127.0.0.1:10026/inet/content_filter = cmmta:[127.0.0.1]:10025",
			want:    []string{"FAIL: Postfix's 127.0.0.1:10026 hands our mail back to us", fine},
		},
		{
			name:    "a small limit",
			without: "submission/inet/message_size_limit",
			want:    []string{"FAIL: Postfix's submission/inet refuses mail over 1.0 MB"},
		},
		{
			name:    "a small limit in cleanup",
			without: "own/unix/message_size_limit",
			want:    []string{"give own/unix: -o message_size_limit=50000000. Or lower smtp.max_size."},
		},
		{
			name:    "the default cleanup service",
			without: "submission/inet/cleanup_service_name",
			want:    []string{"give submission a cleanup service of its own"},
		},
		{name: "no transport", without: "cmmta/unix/command", want: []string{fine, "FAIL: Postfix has no transport"}},
		{
			name: "a slow transport",
			main: "cmmta_destination_recipient_limit = 50\ncmmta_destination_rate_delay = 1s\ncmmta_transport_rate_delay = 0",
			want: []string{fine, "In main.cf: cmmta_destination_recipient_limit = 1000", "rate_delay = 0s"},
		},
		{
			name:    "a fallback relay",
			main:    "smtp_fallback_relay = [x]",
			without: "cmmta/unix/smtp_fallback_relay",
			want:    []string{fine, "FAIL: Postfix's cmmta runs with smtp_fallback_relay = [x]"},
		},
		{
			name:    "no fallback relay yet",
			without: "cmmta/unix/smtp_fallback_relay",
			want:    []string{fine, "note: Postfix's cmmta lacks options"},
		},
		{
			name: "FILTER in header checks",
			main: "header_checks = pcre:DIR/filters\nmime_header_checks = pcre:DIR/filters",
			want: []string{"has FILTER amavis:[127.0.0.1]:10024, which takes mail from Postfix's submission past cmmta"},
		},
		{
			name: "FILTER in a class of restrictions",
			main: "smtpd_restriction_classes = scan\nsmtpd_data_restrictions = scan\n" +
				"scan = check_client_access inline:{{10.0.0.1 = filter scanner:}}",
			want: []string{"FAIL: scan = "},
		},
		{name: "no other FILTER", main: "body_checks = regexp:DIR/harmless", want: []string{fine}},
		{
			name:    "a socket in the jail",
			main:    "queue_directory = DIR\nsmtpd_milters = unix:/jailed.sock",
			options: "10027/inet/smtpd_milters = inet:scanner:1",
			want:    []string{fine, "FAIL: Postfix's 127.0.0.1:10026 is not chrooted, and /jailed.sock is only inside"},
		},
		{
			name:   "an empty jail",
			main:   "queue_directory = DIR\nsmtpd_milters = unix:DIR/jailed.sock",
			fields: "127.0.0.1:10026/inet/chroot = y\n10027/inet/chroot = y",
			want:   []string{fine, "is outside its jail", "FAIL: Postfix's 10027 is chrooted, and there is no"},
		},
		{
			name:    "another port for users",
			fields:  "smtps/inet/command = smtpd\nsmtp/inet/command = smtpd",
			options: "smtps/inet/smtpd_sasl_auth_enable = yes",
			want:    []string{fine, "note: users can log in at Postfix's smtps, and their mail then skips cmmta"},
		},
		{name: "a limit on users that is inherited", main: limitOnUsers, want: []string{fine}},
		{
			name:    "a limit on users that is emptied",
			main:    limitOnUsers,
			options: "submission/inet/smtpd_recipient_restrictions =",
			want:    []string{"smtpd_recipient_restrictions in main.cf: check_policy_service inet:limit:1 ", fine},
		},
		{
			name:    "a limit on users that is put back",
			main:    limitOnUsers,
			options: "submission/inet/smtpd_recipient_restrictions = check_policy_service,inet:limit:1",
			want:    []string{fine},
		},
		{
			name: "defences that incoming mail skips",
			main: "smtpd_relay_restrictions = permit_mynetworks reject_unauth_destination reject_rbl_client bl.test\n" +
				"content_filter = amavis:\nsmtpd_client_message_rate_limit = 9\nsmtpd_client_recipient_rate_limit = 0",
			want: []string{
				fine, "in main.cf: reject_rbl_client bl.test ",
				"exempt from smtpd_client_message_rate_limit = 9 ",
			},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			site := printedPostfix()
			maps.Copy(site.Main, postfix.Parse(strings.ReplaceAll(c.main, "DIR", dir)))
			site.Written = site.Main
			maps.Copy(site.Options, postfix.Parse(c.options))
			maps.Copy(site.Fields, postfix.Parse(c.fields))
			delete(site.Options, c.without)
			delete(site.Fields, c.without)
			wantFindings(t, wiring{cfg: cfg, postfix: site}.judgeOutgoing(), c.want...)
		})
	}
}

func TestARuleThatRefusesAProbeIsNoFault(t *testing.T) {
	for want, err := range map[string]error{
		"ok: ":                   nil,
		"probe: 450 Greylisted":  &esmtp.Error{Code: 450, Command: "RCPT", Text: "Greylisted"},
		"probe: 550 No user":     &esmtp.Error{Code: 550, Command: "RCPT", Text: "No user"},
		"for our own domain":     &esmtp.Error{Code: 454, Command: "RCPT", Text: "Relay access denied"},
		"take mail: 451 Lookup":  &esmtp.Error{Code: 451, Command: "RCPT", Text: "Lookup failure"},
		"take mail: 530 Use TLS": &esmtp.Error{Code: 530, Command: "MAIL", Text: "Use TLS"},
		"take mail: lost":        errors.New("lost"),
	} {
		wantFindings(t, []finding{judgeOffer("hop", config.Hop{}, "mail", err)}, want)
	}
}

func TestPostfixIsNotCheckedWithoutAFilterPort(t *testing.T) {
	cfg := testconfig.Load(t, "smtp.listen = [{address = '127.0.0.1:2525', role = 'mx'}]")
	wantFindings(t, postfixCheck(t.TempDir())(t.Context(), cfg))
}
