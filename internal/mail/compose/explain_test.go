package compose

import (
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/testenv"
)

// reportOn returns the parts of the report on a mail with some header fields.
func reportOn(t *testing.T, fields string, outcomes ...Outcome) []string {
	t.Helper()
	original, err := rewrite.Read(strings.NewReader(fields+"Subject: Trip\r\n\r\n"), 1<<20)
	testenv.Check(t, err)
	env := &queue.Envelope{Envelope: esmtp.Envelope{From: "a@sender.test"}, Arrived: noon}
	m, err := newComposer(t).Report("ID", env, original.Header, outcomes)
	_, parts := read(t, m, err)
	return parts
}

func refusedFor(recipient, status string, tooLarge TooLarge) Outcome {
	to := recipientOf(recipient)
	reply := "552 " + status + " <" + to.Address + ">: no"
	return Outcome{
		Recipient: to,
		Action:    Failed,
		Status:    status,
		Reason:    "127.0.0.1:10026 answered MAIL with: " + reply,
		Server:    "127.0.0.1:10026",
		Reply:     reply,
		TooLarge:  tooLarge,
	}
}

func TestTheTextOfABounceNamesAnAliasOnce(t *testing.T) {
	first := refusedFor("team@x>d@y", "5.1.1", TooLarge{})
	parts := reportOn(t, "", first, refusedFor("team@x>e@z", "5.2.2", TooLarge{}))
	wantEqual(t, parts[0], `Your message could not be delivered to:

  team@x
  Mail to this address is passed on, and not everyone behind it could be reached.
  A mailbox does not exist. Your postmaster can tell you more.

Its subject was: Trip
The mail system at mail.sender.test knew it as ID.
`)
	wantEqual(t, parts[0], reportOn(t, "", first)[0])
}

func TestTheTextOfABounceNamesNoServerOnThisMachine(t *testing.T) {
	for server, want := range map[string]string{
		"127.0.0.1:10026":   "Our mail server",
		"[::1]:24":          "Our mail server",
		"localhost:24":      "Our mail server",
		"/run/dovecot/lmtp": "Our mail server",
		"mx.far.test":       "mx.far.test",
	} {
		const answer = " answered RCPT with: 550 5.1.1 unknown"
		outcome := refusedFor("b@x", "5.1.1", TooLarge{})
		outcome.Server = server
		outcome.Reason = server + answer
		if text := reportOn(t, "", outcome)[0]; !strings.Contains(text, "\n  "+want+answer) {
			t.Errorf("got:\n%s", text)
		}
	}
}

func TestABounceForSizeSaysWhatToDo(t *testing.T) {
	sizes := TooLarge{Size: 41_000_000, Limit: 25_000_000}
	parts := reportOn(t, "", refusedFor("b@x", "5.3.4", sizes), refusedFor("c@x", "5.3.4", sizes))
	wantEqual(t, parts[0], `Your message was too large, and could not be delivered to:

  b@x
  c@x

As mail, in which attachments grow by about a third, it has about 41 MB.
A mail server on its way takes at most 25 MB, which is room for files of about 17 MB in all.

What you can do:

- Send smaller files, or spread them over several messages.
- Or put the files on a file-sharing service that you are allowed to use, and send a link.

Its subject was: Trip
The mail system at mail.sender.test knew it as ID.
`)
	const exact = "Status: 5.3.4\nRemote-MTA: dns; 127.0.0.1\nDiagnostic-Code: smtp; 552 5.3.4 <b@x>"
	if !strings.Contains(parts[1], exact) {
		t.Errorf("programs read:\n%s", parts[1])
	}
}

func TestTheAdviceForSizeFitsTheMailAndTheSite(t *testing.T) {
	const signed = "Content-Type: multipart/signed; boundary=b\r\n"
	hints := []string{"without signing", "one ZIP file", "Make room"}
	for name, c := range map[string]struct {
		fields   string
		tooLarge TooLarge
		want     string
	}{
		"signed":            {fields: signed, tooLarge: TooLarge{LinksMedia: true}, want: "without signing"},
		"signed, but kept":  {fields: signed},
		"many small files":  {tooLarge: TooLarge{LinksMedia: true, OtherFiles: 1000}, want: "one ZIP file"},
		"too few for a ZIP": {tooLarge: TooLarge{LinksMedia: true, OtherFiles: 4000}},
		"no room":           {tooLarge: TooLarge{LinksMedia: true, OverQuota: true}, want: "Make room"},
	} {
		c.tooLarge.Size = 5000
		text := reportOn(t, c.fields, refusedFor("b@x", "5.3.4", c.tooLarge))[0]
		for _, hint := range hints {
			if strings.Contains(text, hint) != (hint == c.want) || !strings.Contains(text, "did not say how much") {
				t.Errorf("%s: as to %q, got:\n%s", name, hint, text)
			}
		}
	}
}

func TestABounceForSizeIsSmall(t *testing.T) {
	fields := strings.Repeat("X-Padding: "+strings.Repeat("x", 80)+"\r\n", 2000) + "Message-ID: <1@x>\r\n"
	parts := reportOn(t, fields, refusedFor("b@x", "5.3.4", TooLarge{Size: 200_000}))
	wantEqual(t, parts[2], "Subject: Trip\nMessage-ID: <1@x>\n\n")
}
