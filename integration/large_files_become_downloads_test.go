package integration

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// downloadsFrom50KB turns other_files on, except for one recipient who keeps the original and one
// whose threshold is higher.
const downloadsFrom50KB = `rule = [
	{to = ['keeper@plain.test'], attachments = 'keep'},
	{to = ['roomy@plain.test'], other_files = '10MB'},
	{direction = 'outgoing', other_files = '50KB'},
]`

// plansZIP is a file that is not media.
var plansZIP = append([]byte("PK\x03\x04"), testenv.WAV(100_000, 7)...)

func TestLargeFileBecomesADownloadForThoseWhoseRuleSaysSo(t *testing.T) {
	t.Parallel()
	s := startSystem(t, downloadsFrom50KB)
	logo := append([]byte("\x89PNG"), testenv.WAV(60_000, 8)...)
	page := testenv.Multipart("related",
		"Content-Type: text/html\r\n\r\n<img src=cid:logo>", mmsPart("image/png", "logo", logo))
	mail := "From: a@sender.test\r\nSubject: Plans\r\n" + testenv.Multipart("mixed",
		page, testenv.Attachment("plans.zip", plansZIP), testenv.Attachment("Rechnung.hta", clip))
	s.send(mail, "b@plain.test", "roomy@plain.test", "keeper@plain.test")

	got := s.relay.wait("b@plain.test")
	header, _, _ := strings.Cut(got.data, "\r\n\r\n")
	links := testenv.LinkPattern.FindAllString(header, -1)
	if len(links) != 2 || !got.holds(t, logo) || got.holds(t, plansZIP) {
		t.Fatalf("want two links and the picture:\n%.2000s", got.data)
	}
	wantFile(t, links[0], plansZIP)
	wantFile(t, links[1], clip)
	wantContains(t, get(t, links[1]+"/info.json").body, `"Rechnung.hta.wav"`)

	roomy := s.relay.wait("roomy@plain.test")
	if !roomy.holds(t, plansZIP) || roomy.holds(t, clip) {
		t.Errorf("want the ZIP attached, and a link to the recording:\n%.2000s", roomy.data)
	}
	if s.relay.wait("keeper@plain.test").withoutReceived() != mail {
		t.Error("the keeper did not get the original")
	}

	// A stranger's file never reaches the store.
	before := len(s.list())
	sendMail(t, s.mx, "x@plain.test", mailWithFile("plans.zip", plansZIP), "a@sender.test")
	if !s.relay.wait("a@sender.test").holds(t, plansZIP) || len(s.list()) != before {
		t.Error("a file was taken out of incoming mail")
	}
}

func TestSealedLinkInALargeFileSealsTheMail(t *testing.T) {
	t.Parallel()
	s := startSystem(t, downloadsFrom50KB)
	secret := s.sealedLink(s.writeFile("clip.wav", clip))
	holder := newOpenSSL(t, "b@plain.test")
	s.cmstore("key", "import", holder.public)

	notes := []byte(strings.Repeat("A line of notes.\r\n", 5000) + secret + "\r\n")
	s.send(mailWithFile("notes.txt", notes), "b@plain.test")
	link := holder.open(s.relay.wait("b@plain.test")).link(t)
	wantFile(t, link, notes)
	wantContains(t, get(t, link+"/info.json").body, `"sealed"`)
}

func TestDownloadLinkIsForwardedAndNeverQuoted(t *testing.T) {
	t.Parallel()
	alice := startSystem(t, downloadsFrom50KB)
	bob := startBob(t, downloadsFrom50KB)
	alice.send(mailWithFile("plans.zip", plansZIP), "a@bob.test")
	first := alice.relay.wait("a@bob.test").link(t)
	forward := forwardOf(first, "CM-Forward: reliable")

	// A file that is in the store already needs no rule.
	for system, to := range map[*system]string{alice: "roomy@plain.test", bob: "b@plain.test"} {
		system.send(forward, to)
		got := system.relay.wait(to)
		link := got.link(t)
		if link == first || !strings.HasPrefix(link, system.url) {
			t.Fatalf("%s did not make the file its own:\n%s", system.domain, got.data)
		}
		wantContains(t, got.text(t), "File: plans.zip")
		wantFile(t, link, plansZIP)
	}

	warning := bob.relay.next("a@bob.test", func() { bob.send(forward, "roomy@plain.test") })
	wantContains(t, warning.text(t), "not audio or video")
	if got := bob.relay.wait("roomy@plain.test").withoutReceived(); got != forwardOf(first) || len(bob.list()) != 1 {
		t.Errorf("a file was copied that no rule allows:\n%s", got)
	}

	quoting := "From: a@sender.test\r\nSubject: Re: x\r\n" +
		testenv.Multipart("mixed", textPart(first+"#t=1,2"), testenv.Attachment("answer.wav", clip))
	warning = alice.relay.next("a@sender.test", func() { alice.send(quoting, "c@plain.test") })
	wantContains(t, warning.text(t), "could not be quoted: it is not audio or video")
	wantContains(t, alice.relay.wait("c@plain.test").text(t), first+"#t=1,2", "Audio: answer.wav")

	alice.send(mailWithSMIL(`<smil><body><img src="`+first+`" dur="1s"/></body></smil>`), "d@plain.test")
	alice.relay.wait("d@plain.test")
	alice.waitForLog("it is a link to a download")
}

func TestSentCopyLosesItsLargeFilesUnlessItIsSigned(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	s := startIMAPSystem(t, downloadsFrom50KB)
	mail := "Message-ID: <1@client.test>\r\nFrom: a@sender.test\r\n" + testenv.Multipart("mixed",
		textPart("See"), testenv.Attachment("plans.zip", plansZIP), testenv.Attachment("clip.wav", clip))
	s.send(mail, "roomy@plain.test", "b@plain.test")
	s.dovecot.doveadm(mail, "save", "-u", a, "-m", "Sent")
	links := s.waitForBaseInSent(a).links(t)
	wantFile(t, links[0], plansZIP)
	wantFile(t, links[1], clip)

	signed := "Message-ID: <2@client.test>\r\nFrom: a@sender.test\r\n" +
		testenv.Multipart("signed", testenv.Attachment("plans.zip", plansZIP), textPart("signature"))
	s.send(signed, "c@plain.test")
	s.relay.wait("c@plain.test").link(t)
	s.dovecot.doveadm(signed, "save", "-u", a, "-m", "Sent")
	s.waitForPolls(a)
	if found := s.dovecot.doveadm("", "search", "-u", a, "mailbox", "Sent", "larger", "100000"); found == "" {
		t.Error("the signed copy in Sent was changed")
	}
}

// BenchmarkLargeFile sends a file of 500 MiB, and reports the server's peak resident memory.
func BenchmarkLargeFile(b *testing.B) {
	for _, subtype := range []string{"mixed", "signed"} {
		b.Run(subtype, func(b *testing.B) {
			s := startSystem(b, downloadsFrom50KB)
			block := make([]byte, (1<<20)/57*57)
			rand.NewChaCha8([32]byte{}).Read(block)
			lines := testenv.Base64(block, 76, "\r\n") + "\r\n"
			start, end, _ := strings.Cut(testenv.Multipart(subtype, testenv.Attachment("a.zip", nil)+"*"), "*")
			for i := 0; b.Loop(); i++ {
				rcpt := fmt.Sprintf("r%d@plain.test", i)
				c := dialSMTP(b, s.filter)
				c.envelope("a@sender.test", rcpt)
				c.command("DATA", "354")
				c.write("From: a@sender.test\r\n" + start)
				for range 500 {
					c.write(lines)
				}
				c.command(end+".", "250")
				if size := downloadSize(b, noRedirects, s.relay.wait(rcpt).link(b)+"/original"); size < 499<<20 {
					b.Fatalf("the download has %d bytes", size)
				}
			}
			b.ReportMetric(s.peakMiB(), "peak-MiB")
		})
	}
}
