package doctor

import (
	"maps"
	"slices"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/testenv/testconfig"
)

// A change is how a site differs from one that has followed quickstart, and what doctor is to say of that.
type change struct {
	name                  string
	settings              []string
	domains               []config.Domain // local besides sender.test
	main, options, fields string
	want                  []string // the findings that are not "ok"
}

const (
	keepForArchive = "rule = [{to = ['archive@sender.test'], attachments = 'keep', hidden = true}]"
	toUs           = "cmmta-local:[127.0.0.1]:10024"
)

// deliveryWiring returns the wiring of the delivery role. It names no table and no milter, so no program is run.
func deliveryWiring(t *testing.T, c change) wiring {
	settings := []string{
		"smtp.max_size = '50MB'",
		"smtp.listen = [{address = '127.0.0.1:10025'}, {address = '127.0.0.1:10024', role = 'delivery'}]",
		"delivery.relay = '127.0.0.1:10026'",
		"delivery.original_relay = '127.0.0.1:10029'",
		"incoming.next_hop = 'lmtp://127.0.0.1:24'",
	}
	site := printedPostfix()
	delete(site.Fields, "10027/inet/command")
	maps.Copy(site.Main, postfix.Parse(`myhostname = mail.sender.test
		myorigin = sender.test
		mydestination = mail.sender.test, localhost.sender.test, localhost
		local_transport = local:mail.sender.test
		relay_transport = relay
		message_size_limit = 10240000
		mailbox_size_limit = 20000000
		virtual_mailbox_limit = 20000000
		smtpd_banner = mail.sender.test ESMTP CMAWARE
		virtual_mailbox_domains = sender.test
		virtual_transport = `+toUs+"\n"+c.main))
	site.Written = site.Main
	maps.Copy(site.Fields, postfix.Parse(`smtp/inet/command = smtpd
		127.0.0.1:10029/inet/command = smtpd
		local/unix/command = local
		virtual/unix/command = virtual
		cmmta-local/unix/command = smtp
		`+c.fields))
	pin(site, "cmmta-local/unix", postfix.LocalTransport)
	pin(site, "127.0.0.1:10029/inet", postfix.Originals)
	maps.Copy(site.Options, postfix.Parse(`127.0.0.1:10029/inet/message_size_limit = 50000000
		127.0.0.1:10029/inet/cleanup_service_name = own
		`+c.options))

	w := wiring{cfg: testconfig.Load(t, replaced(settings, c.settings)...), postfix: site}
	w.cfg.LocalDomains = append(w.cfg.LocalDomains, c.domains...)
	w.routes = w.readRoutes(t.Context())
	return w
}

// replaced returns the settings with the changes in place of those that have the same key.
func replaced(settings, changes []string) []string {
	kept := slices.DeleteFunc(settings, func(setting string) bool {
		return slices.ContainsFunc(changes, func(c string) bool { return postfix.Words(c)[0] == postfix.Words(setting)[0] })
	})
	return append(kept, changes...)
}

func judgeChanges(t *testing.T, judge func(wiring) []finding, changes []change) {
	for _, c := range append(changes, change{name: "as quickstart says"}) {
		t.Run(c.name, func(t *testing.T) {
			findings := slices.DeleteFunc(judge(deliveryWiring(t, c)), func(f finding) bool { return f.level == levelOK })
			wantFindings(t, findings, c.want...)
		})
	}
}

func TestJudgeTheWayToTheDeliveryPort(t *testing.T) {
	const localUsers = "mydestination = mail.sender.test, sender.test\nvirtual_mailbox_domains =\n"
	judge := func(w wiring) []finding {
		return slices.Concat(w.judgeOutgoing(), w.judgeIncoming(), w.judgeDomains(t.Context()))
	}
	judgeChanges(t, judge, []change{
		{name: "local users", main: localUsers + "mailbox_transport = " + toUs},
		{name: "a backup MX", main: "relay_domains = friend.test"},
		{
			name: "local users without the transport",
			main: localUsers,
			want: []string{"FAIL: Postfix hands the mail of no local domain", "In main.cf: mailbox_transport = " + toUs},
		},
		{
			name:    "a domain that skips us, and one that Postfix lacks",
			domains: []config.Domain{"old.test", "new.test"},
			main:    "mydestination = old.test",
			want:    []string{"note: incoming mail for old.test skips cmmta", "note: new.test is in local_domains, but"},
		},
		{
			name: "domains that we lack",
			main: "virtual_mailbox_domains = sender.test, New.test\nvirtual_alias_domains = alias.test",
			want: []string{"note: Postfix has alias.test in virtual_alias_domains", "note: Postfix has new.test in"},
		},
		{
			name:     "a domain that we lack, with a next hop that could relay",
			settings: []string{"incoming.next_hop = '127.0.0.1:2525'"},
			main:     "virtual_mailbox_domains = sender.test new.test",
			want:     []string{"FAIL: Postfix has new.test in virtual_mailbox_domains, but local_domains lacks it"},
		},
		{
			name:     "a next hop that leads back",
			settings: []string{"incoming.next_hop = '127.0.0.1:10040'"},
			fields:   "10040/inet/command = smtpd",
			want:     []string{"lacks options", "FAIL: incoming.next_hop is Postfix's 10040, which hands the mail to our"},
		},
		{name: "LMTP", fields: "cmmta-local/unix/command = lmtp", want: []string{"FAIL: Postfix's cmmta-local speaks LMTP"}},
		{name: "port 25 still off", fields: "smtp/inet/command =", want: []string{`put the "smtp inet" entry back`}},
		{
			name:    "a fallback relay",
			options: "cmmta-local/unix/smtp_fallback_relay = [x]",
			want:    []string{"FAIL: Postfix's cmmta-local runs with smtp_fallback_relay"},
		},
		{
			name:    "originals that come round again",
			options: "127.0.0.1:10029/inet/content_filter = cmmta:[127.0.0.1]:10025",
			want:    []string{"FAIL: Postfix's 127.0.0.1:10029 hands our mail back to us"},
		},
		{
			name:    "a filter of the site's own before ours",
			fields:  "587/inet/command = smtpd",
			options: "587/inet/smtpd_sasl_auth_enable = yes\n587/inet/content_filter = amavis:[127.0.0.1]:10130",
		},
	})
}

func TestJudgeTheBanner(t *testing.T) {
	const onlyOutgoing = "smtp.listen = [{address = '127.0.0.1:10025'}]"
	judgeChanges(t, wiring.judgeBanners, []change{
		{name: "no limit", main: "message_size_limit = 0"},
		{name: "no word", settings: []string{onlyOutgoing}, main: "smtpd_banner = cmaware.test ESMTP"},
		{name: "no delivery port", settings: []string{onlyOutgoing}, want: []string{"cmmta has no delivery port"}},
		{name: "another way", main: "virtual_transport = virtual", want: []string{"skips cmmta if it is for sender.test"}},
		{name: "a tiny limit", main: "message_size_limit = 1000000", want: []string{"below media.min_size"}},
		{
			name:    "a limit that cleanup lacks",
			options: "smtp/inet/message_size_limit = 90000000",
			want:    []string{"advertises more than the 10 MB that its cleanup takes"},
		},
		{
			name:     "a route through Postfix",
			settings: []string{"delivery.negotiate = true", "delivery.routes.'plain.test' = '127.0.0.1:10026'"},
			want:     []string{"the route of plain.test is Postfix's 127.0.0.1:10026, whose banner says CMAWARE"},
		},
		{
			name:     "postscreen",
			settings: []string{onlyOutgoing},
			main:     "smtpd_banner = mail.sender.test\npostscreen_greet_banner = mail.sender.test cmaware",
			fields:   "smtp/inet/command = postscreen\nsmtpd/pass/command = smtpd",
			want:     []string{"the banner of Postfix's smtpd says CMAWARE"},
		},
	})
}

func TestJudgeOriginalsAndArchives(t *testing.T) {
	const archive = "always_bcc = archive"
	const noWayOut = "delivery.original_relay = ''"
	judgeChanges(t, func(w wiring) []finding { return w.judgeSizes(t.Context()) }, []change{
		{name: "an archive with its rule", settings: []string{keepForArchive}, main: archive},
		{name: "spam is kept", settings: []string{noWayOut, "rule = [{direction = 'incoming', attachments = 'keep'}]"}},
		{name: "other files that fit", settings: []string{"rule = [{other_files = '7MB'}]"}},
		{
			name:     "other files that fit only before they are encoded",
			settings: []string{"rule = [{other_files = '9MB'}]"},
			want:     []string{"Set other_files below 7.5 MB"},
		},
		{
			name:     "an archive at a site without rules",
			settings: []string{noWayOut},
			main:     archive,
			want:     []string{"note: delivery.original_relay is not set", "note: the always_bcc address archive@"},
		},
		{
			name:     "an archive that only a pilot's rule keeps for",
			settings: []string{"rule = [{attachments = 'keep'}]"},
			main:     archive,
			want:     []string{"it is not hidden"},
		},
		{
			name:     "an archive of outgoing mail only",
			settings: []string{"rule = [{to = ['archive@*'], direction = 'outgoing', attachments = 'keep', hidden = true}]"},
			main:     archive,
			want:     []string{"the media of incoming mail"},
		},
		{
			name:     "a small cleanup service",
			settings: []string{"rule = [{attachments = 'observe'}]"},
			options:  "127.0.0.1:10029/inet/cleanup_service_name = cleanup",
			want:     []string{"FAIL: Postfix's cleanup/unix refuses mail over 10 MB from delivery.original_relay"},
		},
		{
			name:     "local users with a limit",
			settings: []string{keepForArchive},
			main:     archive + "\nmydestination = sender.test\nmailbox_transport = " + toUs,
			want:     []string{"again and again for sender.test -> In main.cf: mailbox_size_limit = 0"},
		},
		{
			name:     "small mailboxes",
			settings: []string{"rule = [{to = ['archive@*'], attachments = 'keep', hidden = true}]"},
			main:     "always_bcc = archive@localhost\nvirtual_transport = virtual",
			want:     []string{"In main.cf: virtual_mailbox_limit = 0", "In main.cf: mailbox_size_limit = 0"},
		},
	})
}

func TestJudgeFilters(t *testing.T) {
	const unsigned = "nothing signs"
	judge := func(w wiring) []finding { return w.judgeFilters(t.Context()) }
	for _, c := range []change{
		{want: []string{"no scanner sees the mail at Postfix's submission and smtp ->", unsigned, unsigned}},
		{
			main: "content_filter = amavis:[127.0.0.1]:10124",
			want: []string{"Postfix's submission, although main.cf has content_filter", "the re-injected mail", "originals"},
		},
		{
			options: "submission/inet/smtpd_milters = unix:rspamd\nsmtp/inet/smtpd_milters = unix:opendmarc",
			want:    []string{"no scanner sees the mail at Postfix's smtp ->", unsigned, unsigned},
		},
	} {
		wantFindings(t, judge(deliveryWiring(t, c)), c.want...)
	}
}
