package quickstart

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/testenv"
)

// wiringFor returns the wiring for a site with a submission service, and with settings that have no variables.
func wiringFor(main, options string) wiring {
	main = "cleanup_service_name = cleanup\n" + main
	return newWiring(&postfix.Config{
		Main:    postfix.Parse(main),
		Written: postfix.Parse(main),
		Fields: postfix.Parse(`submission/inet/command = smtpd
			smtp/inet/command = postscreen
			smtpd/pass/command = smtpd
			lmtp/unix/command = lmtp`),
		Options:        postfix.Parse(options),
		WrittenOptions: postfix.Parse(options),
	}, 0)
}

func TestAnUnknownSiteKeepsItsMiltersAndPolicyServices(t *testing.T) {
	all := newWiring(nil, 0).Services(1000)
	for _, e := range []*entry{all.Submissions[0], all.Incoming, all.Reinjection, all.Originals, all.Notices} {
		if _, overridden := e.values["smtpd_milters"]; overridden {
			t.Errorf("main.cf's milters are hidden from:\n%s", e)
		}
	}
	for _, list := range []string{"sender", "recipient", "data", "end_of_data"} {
		if _, overridden := all.Submissions[0].values["smtpd_"+list+"_restrictions"]; overridden {
			t.Errorf("main.cf's %s restrictions are hidden from users", list)
		}
	}
}

func TestServicesKeepWhatTheSiteHas(t *testing.T) {
	const ours = "submission/inet/content_filter = cmmta:[127.0.0.1]:10025\n"
	submission := func(all services) any { return all.Submissions[0] }
	originals := func(all services) any { return all.Originals }
	incoming := func(all services) any { return all.Incoming }
	cleanups := func(all services) any { return all.Cleanups }

	for name, c := range map[string]struct {
		main, options string
		service       func(services) any
		want, lacks   string
	}{
		"an option with spaces": {
			options: "submission/inet/smtpd_recipient_restrictions = check_policy_service unix:quota, permit",
			service: submission,
			want:    "-o { smtpd_recipient_restrictions = check_policy_service unix:quota, permit }",
		},
		"rules on relaying": {
			main: "smtpd_relay_restrictions = permit_mynetworks warn_if_reject check_sasl_access regexp:{{/a$/ OK}} " +
				"permit_sasl_authenticated reject_rbl_client bl.test defer_unauth_destination",
			service: submission,
			want:    "mismatch,warn_if_reject,check_sasl_access,regexp:{{/a$$/ OK}},permit_sasl_authenticated,reject }",
		},
		"address maps, which must apply once": {
			options: "submission/inet/receive_override_options = no_address_mappings,no_header_body_checks",
			service: submission,
			want:    "-o receive_override_options=no_header_body_checks",
		},
		"amavis, and its ports": {
			main:    "content_filter = amavis:[127.0.0.1]:10024",
			service: submission,
			want:    "-o content_filter=amavis:[127.0.0.1]:10130\n",
		},
		"a filter that is a command": {
			options: "submission/inet/content_filter = spamassassin",
			service: submission,
			want:    "-o content_filter=spamassassin\n",
		},
		"what the first release hid": {
			options: ours + "submission/inet/smtpd_milters =",
			service: submission,
			want:    "-o content_filter=cmmta:[127.0.0.1]:10025\n",
			lacks:   "smtpd_milters",
		},
		"a cleanup service": {
			options: "submission/inet/cleanup_service_name = users\nusers/unix/header_checks = pcre:/etc/privacy",
			service: cleanups,
			want:    "-users unix n - n - 0 cleanup\n  -o header_checks=pcre:/etc/privacy\n  -o message_size_limit=1000",
		},
		"a signer of one port": {
			main:    "smtpd_milters = inet:scanner:1",
			options: "submission/inet/smtpd_milters = inet:scanner:1, inet:signer:1",
			service: originals,
			want:    "-o smtpd_milters=inet:signer:1,inet:scanner:1\n",
		},
		"the filter of port 25": {
			options: "smtpd/pass/content_filter = spamassassin",
			service: incoming,
			want:    "-o content_filter=spamassassin\n",
		},
		"the block list of port 25": {
			main:    "smtpd_relay_restrictions = permit_sasl_authenticated reject_unauth_destination reject_rbl_client bl.test",
			service: incoming,
			want:    "-o smtpd_relay_restrictions=reject_unauth_destination,reject_rbl_client,bl.test\n",
		},
	} {
		got := fmt.Sprint(c.service(wiringFor(c.main, c.options).Services(1000)))
		if !strings.Contains(got, c.want) || (c.lacks != "" && strings.Contains(got, c.lacks)) {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

func TestMainCFKeepsWhatTheSiteHas(t *testing.T) {
	logins := func(w wiring) string { return w.SenderLogins("ours") }
	for _, c := range []struct {
		main  string
		value func(wiring) string
		want  string
	}{
		{main: "smtpd_banner = $myhostname ESMTP (Debian)", value: wiring.Banner, want: "$myhostname ESMTP (Debian) CMAWARE"},
		{main: "smtpd_banner = $myhostname CMAWARE ESMTP", value: wiring.Banner, want: "$myhostname CMAWARE ESMTP"},
		{main: "smtpd_sender_login_maps = ldap:/etc/logins", value: logins, want: "ldap:/etc/logins, ours"},
		{main: "cmmta_sender_logins = earlier", value: logins, want: "earlier"},
		{main: "virtual_transport = lmtp:unix:private/dovecot-lmtp", value: wiring.LMTPServer, want: ""},
		{main: "virtual_transport = lmtp:inet:imap.test:2424", value: wiring.LMTPServer, want: "imap.test:2424"},
		{main: "mailbox_transport = lmtp:[192.0.2.1]", value: wiring.LMTPServer, want: "192.0.2.1:24"},
	} {
		if got := c.value(wiringFor(c.main, "")); got != c.want {
			t.Errorf("%s: got %q, want %q", c.main, got, c.want)
		}
	}
}

func TestSignersRunOnlyAfterCmmta(t *testing.T) {
	const ours = "submission/inet/content_filter = cmmta:[127.0.0.1]:10025\n"
	for _, c := range []struct{ main, options, before, after string }{
		{main: "smtpd_milters = signer scanner", before: "scanner"},
		{main: "smtpd_milters = scanner", options: "submission/inet/smtpd_milters = signer", after: "signer,scanner"},
		{options: ours + "127.0.0.1:10026/inet/smtpd_milters = signer", after: "signer"},
	} {
		w := wiringFor(c.main, c.options)
		w.Signers = []string{"signer"}
		all := w.Services(1000)
		before := all.Submissions[0].values["smtpd_milters"]
		if after := all.Reinjection.values["smtpd_milters"]; before != c.before || after != c.after {
			t.Errorf("%+v: got %q before cmmta, and %q after it", c, before, after)
		}
	}
}

func TestAScannerBehindAVariableStays(t *testing.T) {
	for _, written := range []string{"signer,$of_the_service", "signer,${stress?{}:{scanner}}"} {
		w := wiringFor("smtpd_milters = signer", "submission/inet/smtpd_milters = signer,scanner")
		w.site.WrittenOptions["submission/inet/smtpd_milters"] = written
		w.Signers = []string{"signer"}
		if got := w.Services(1000).Submissions[0].values["smtpd_milters"]; got != "scanner" {
			t.Errorf("%s: got %q", written, got)
		}
	}

	w := wiringFor("smtpd_milters = signer", "submission/inet/milters = signer,scanner")
	w.site.Written["smtpd_milters"] = "$milters"
	w.Signers = []string{"signer"}
	if got := w.Services(1000).Submissions[0].values["smtpd_milters"]; got != "scanner" {
		t.Errorf("with a variable that the service overrides: got %q", got)
	}
}

func TestLinesFitTheRouteOfADomain(t *testing.T) {
	const (
		bareNames = "\nauth_username_format = %Ln\n"
		system    = "mydestination = example.org\nlocal_transport = local\n"
	)
	dir := t.TempDir()
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "main.cf"), nil, 0o644))
	// Postfix's programs wait while main.cf is less than a second old.
	testenv.Check(t, os.Chtimes(filepath.Join(dir, "main.cf"), time.Time{}, time.Now().Add(-time.Hour)))
	programs := fmt.Sprintf("config_directory = %s\ncommand_directory = %s\n",
		dir, filepath.Dir(testenv.Tool(t, "postmap")))

	for _, c := range []struct{ main, want, lacks, server string }{
		{main: system, want: bareNames},
		{main: system + "mailbox_transport = lmtp:unix:dovecot", want: "\nmailbox_transport = ", lacks: bareNames},
		{main: system + "virtual_mailbox_domains = other.test", want: "\nmailbox_transport = ", lacks: bareNames},
		{
			main:   "relay_domains = example.org\ntransport_maps = inline:{example.org=lmtp:[192.0.2.1]:2003}",
			want:   "example.org  cmmta-local:[127.0.0.1]:10024\n",
			lacks:  bareNames,
			server: "192.0.2.1:2003",
		},
	} {
		s := &site{Config: &config.Config{}, Wiring: wiringFor(programs+c.main, "")}
		s.Wiring.site.Fields["local/unix/command"] = "local"
		s.Wiring.readRoutes(t.Context(), []config.Domain{"example.org"})
		var got string
		for _, name := range []string{"postfix.tmpl", "dovecot.tmpl"} {
			text, err := s.render(name)
			testenv.Check(t, err)
			got += string(text)
		}
		hasTooMuch := c.lacks != "" && strings.Contains(got, c.lacks)
		if !strings.Contains(got, c.want) || hasTooMuch || s.Wiring.LMTPServer() != c.server {
			t.Errorf("%s: got the server %q, and:\n%s", c.main, s.Wiring.LMTPServer(), got)
		}
	}
}
