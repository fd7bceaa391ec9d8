package integration

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// openDKIM returns a function that has OpenDKIM verify a mail against the keys in a zone, without the DNS.
func openDKIM(s *system, zone string) func(mail string) string {
	program := testenv.Tool(s.t, "opendkim")
	var keys strings.Builder
	for _, record := range regexp.MustCompile(`(?s)(\S+)\. TXT \((.*?)\)`).FindAllStringSubmatch(zone, -1) {
		text := regexp.MustCompile(`"\s*"`).ReplaceAllString(strings.TrimSpace(record[2]), "")
		fmt.Fprintln(&keys, record[1], strings.Trim(text, `"`))
	}
	s.writeText("opendkim.keys", keys.String())
	s.writeText("opendkim.conf", "Mode v\nTestPublicKeys "+s.path("opendkim.keys")+"\n")
	return func(mail string) string {
		cmd := exec.Command(program, "-x", s.path("opendkim.conf"), "-t", "-")
		cmd.Stdin = strings.NewReader(mail)
		verdict, _ := cmd.CombinedOutput() // The text says whether it failed, and why.
		return string(verdict)
	}
}

func TestDKIMSurvivesWhatPostfixAndListsDoToTheHeader(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	verify := openDKIM(s, s.quickstart(strings.NewReplacer())["DNS: add these records"])
	world := newSink(t)
	relay := freeAddress()
	// This Postfix treats us as a local client, whose headers it repairs.
	startPostfix(t, world, "append_dot_mydomain = yes\nundisclosed_recipients_header = To: undisclosed-recipients:;",
		relay+" inet n - n - - smtpd")
	s.configure(routeTo("plain.test", relay),
		"dkim = [{domain = 'sender.test', selector = 'cm-rsa', key_file = 'dkim-rsa.key'}]")
	s.start()

	const passes = "succeeded"
	for i, c := range []struct{ field, becomes string }{
		{field: "X-Note: none", becomes: "To: undisclosed-recipients:;"},
		{field: "To: \"Doe, J\" <j@plain.test> (Jo),b@plain.test\r\nCc: carol", becomes: "Cc: carol@postfix.test"},
		{field: "To: Doe, J <j@plain.test>", becomes: "To: Doe@postfix.test"},
		{field: "Reply-To: a@host\r\nSender: a", becomes: "Reply-To: a@host."},
		{field: "To: b@plain.test.\r\nCc: <@relay.test:c@plain.test>", becomes: "Cc: <c@plain.test>"},
		{field: `To: "b"@plain.test`, becomes: "To: b@plain.test"},
		{field: "To : team:B@Plain.test,c%d@plain.test;\r\nCc: e!f@plain.test, <g@[192.0.2.1]>", becomes: "To: team:"},
		{field: "Bcc: b@plain.test\r\nReturn-Path: <a@sender.test>\r\nContent-Length: 1", becomes: "Message-Id: "},
		{field: "References: " + strings.Repeat("<1@sender.test>", 100), becomes: "Date: "},
	} {
		rcpt := fmt.Sprintf("b%d@plain.test", i)
		s.send(mailWith(clip, c.field), rcpt)
		got := world.wait(rcpt).data
		wantContains(t, got, c.becomes)
		if verdict := verify(got); !strings.Contains(verdict, passes) {
			t.Errorf("%.60q: OpenDKIM says %s", c.field, verdict)
		}
	}

	signed := world.wait("b0@plain.test").data
	const byList = "List-Id: <l.plain.test>\r\nList-Unsubscribe: <mailto:u@plain.test>\r\nSender: l@plain.test\r\n"
	wantContains(t, verify(byList+signed), passes)
	for _, second := range []string{"From: boss@sender.test\r\n", "Subject: Pay now\r\n"} {
		wantContains(t, verify(second+signed), "failed")
	}
}
