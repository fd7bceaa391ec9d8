package compose

import (
	"bytes"
	"errors"
	"fmt"
	"net/mail"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"cmmail/esmtp"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/storage"
)

var noon = time.Date(2027, 1, 20, 12, 0, 0, 0, time.UTC)

func newComposer(t *testing.T) Composer {
	return Composer{Config: testconfig.Load(t)}
}

// read returns a mail's header, and its parts with plain line ends.
func read(t *testing.T, m Mail, err error) (*rewrite.Header, []string) {
	t.Helper()
	testenv.Check(t, err)
	for line := range bytes.Lines(m.Data) {
		if len(line) > 1000 {
			t.Errorf("a line has %d bytes", len(line))
		}
	}
	message, err := rewrite.Read(bytes.NewReader(m.Data), len(m.Data))
	testenv.Check(t, err)
	leaves, err := testenv.Leaves(m.Data)
	testenv.Check(t, err)
	var parts []string
	for _, leaf := range leaves {
		parts = append(parts, strings.ReplaceAll(leaf.Content, "\r\n", "\n"))
	}
	return message.Header, parts
}

func wantEqual(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestTheWordsOfNotices(t *testing.T) {
	text := func(n Notice, err error) string {
		testenv.Check(t, err)
		return n.Subject + "\n" + n.Text
	}
	wantEqual(t, text(Warnings("Trip", []string{"One.", "Two."})), `A link was passed on without a copy
Your mail "Trip" is on its way, but not quite as you asked.

One.

Two.`)

	wantEqual(t, text(QuotaFull(&storage.Shortage{Needed: 1, Used: 2, Quota: 3}, "Trip")), `Your media quota is full
Your mail "Trip" has not been sent yet. Its media needs 1 bytes, and you
have 2 bytes of your quota of 3 bytes in use by media that cannot be deleted to make room.

Delete something in your outbox. If your mail program showed no error, the mail
is waiting and will then go out by itself.`)
}

func TestABounce(t *testing.T) {
	original, err := rewrite.Read(strings.NewReader("Subject: Trip\r\n\r\nsecret body"), 100)
	testenv.Check(t, err)
	env := &queue.Envelope{Envelope: esmtp.Envelope{From: "a@elsewhere.test"}, Arrived: noon}
	outcomes := []Outcome{
		{Recipient: esmtp.Recipient{Address: "b@x"}, Action: Failed, Status: "5.1.1", Reason: "unknown"},
		{Recipient: esmtp.Recipient{Address: "jürgen@x"}, Action: Failed, Status: "4.4.7", Reason: "busy"},
	}
	outcomes[0].Server = "mx.x:25"
	outcomes[0].Reply = "550 5.1.1 who?"
	outcomes[1].GaveUp = true

	m, err := newComposer(t).Report("ID", env, original.Header, outcomes)
	header, parts := read(t, m, err)
	wantEqual(t, m.Envelope.From+header.Get("From"), "Mail Delivery System <MAILER-DAEMON@sender.test>")
	if !strings.HasPrefix(header.Get("Content-Type"), "multipart/report; report-type=global-delivery-status;") {
		t.Errorf("the type is %s", header.Get("Content-Type"))
	}
	wantEqual(t, strings.Join(parts, "--\n"), `Your message could not be delivered to:

  b@x
  unknown

  jürgen@x
  We have tried since Wed, 20 Jan 2027 12:00:00 +0000, and now give up. The last try ended so: busy

Its subject was: Trip
The mail system at mail.sender.test knew it as ID.
--
Reporting-MTA: dns; mail.sender.test
Arrival-Date: Wed, 20 Jan 2027 12:00:00 +0000

Final-Recipient: rfc822; b@x
Action: failed
Status: 5.1.1
Remote-MTA: dns; mx.x
Diagnostic-Code: smtp; 550 5.1.1 who?

Final-Recipient: utf-8; jürgen@x
Action: failed
Status: 4.4.7
--
Subject: Trip

`)
}

func TestUsersTextStaysText(t *testing.T) {
	var to []string
	for i := range 200 {
		to = append(to, fmt.Sprintf("recipient%d@far.test", i))
	}
	subject := strings.Repeat("ü", 200) + "\r\nBcc: x@y"
	m, err := newComposer(t).FromOwner("a@sender.test", to, subject, "<b>{{.}}</b>")
	header, parts := read(t, m, err)

	if list, err := mail.ParseAddressList(header.Get("To")); len(list) != len(to) {
		t.Errorf("To has %d addresses: %v", len(list), err)
	}
	if header.Get("Bcc") != "" || header.Text("Subject") != rewrite.CleanText(subject) {
		t.Errorf("the header is:\n%s", header)
	}
	if parts[0] != "<b>{{.}}</b>" || !strings.Contains(parts[1], "&lt;b&gt;{{.}}") {
		t.Errorf("the bodies are %q", parts)
	}

	_, err = newComposer(t).FromOwner("a@sender.test", []string{"b@x>\r\nBcc: <c@x"}, "", "")
	if refused, ok := errors.AsType[*refusal.Error](err); !ok || refused.Reason != refusal.BadAddress {
		t.Errorf("a recipient with a line break gives %v", err)
	}
}

func TestAnEncodedSubjectHasOneWordOnALine(t *testing.T) {
	m, err := newComposer(t).FromOwner("a@sender.test", []string{"b@x"}, strings.Repeat("Привет ", 30), "")
	header, _ := read(t, m, err)
	for line := range strings.Lines(header.String()) {
		if strings.Count(line, "=?utf-8?") > 1 {
			t.Errorf("got the line %q", line)
		}
	}
}

func TestAReportFoldsALineThatIsTooLong(t *testing.T) {
	long := strings.Repeat("ü", 1500)
	original, err := rewrite.Read(strings.NewReader("X-Long: a"+long+"\r\n\r\n"), 5000)
	testenv.Check(t, err)
	m, err := newComposer(t).Report("ID", &queue.Envelope{}, original.Header, []Outcome{{Action: Failed}})
	_, parts := read(t, m, err)
	wantEqual(t, strings.ReplaceAll(parts[2], "\n ", ""), "X-Long: a"+long+"\n\n")
	if !utf8.ValidString(parts[2]) {
		t.Error("a character was cut in two")
	}
}

func TestMailAboutALink(t *testing.T) {
	c := newComposer(t)
	link := &storage.Link{Sending: storage.Sending{Name: "clip.mov", Subject: "Re: Trip", MessageID: "<1@x>"}}
	link.Sending.Owner = "a@sender.test"
	link.Sending.From = "Alice"
	link.Sending.ReplyTo = "a@sender.test"
	link.Recipient = "b@far.test"

	m, err := c.Reply(link, "")
	header, parts := read(t, m, err)
	wantEqual(t, fmt.Sprint(m.Envelope.Recipients), "[{a@sender.test [NEVER] }]")
	wantEqual(t, header.Get("Subject")+header.Get("Reply-To")+header.Get("References"), "Re: Trip<b@far.test><1@x>")
	wantEqual(t, parts[0], "This reply to clip.mov came through the link that was sent to b@far.test.\n"+
		"A link can be passed on, so it may be from someone else.")

	m, err = c.AccessCode(link, "012345", 15*time.Minute)
	header, parts = read(t, m, err)
	wantEqual(t, header.Get("To")+header.Get("Subject"), "<b@far.test>Your code is 012345")
	wantEqual(t, strings.Split(parts[0], "\n")[2], "It opens clip.mov, from Alice, and works for 15 minutes.")

	m, err = c.KeptCopy(prefetch.Job{Owner: "a@sender.test", From: "Bob"}, "clip.mov")
	header, parts = read(t, m, err)
	wantEqual(t, header.Get("Subject")+"\n"+parts[0], "Kept for you: clip.mov\n"+
		"A copy of clip.mov has been kept for you, said to be from Bob.\n"+
		"This copy stays when the first link ends.")
}
