package integration

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestASealedLinkNeverLeavesInClearText(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	bob := newOpenSSL(t, "b@plain.test")
	s.cmstore("key", "import", bob.public)
	s.send(mailWith(clip, "CM-Access: sealed"), "b@plain.test")
	link := bob.open(s.relay.wait("b@plain.test")).link(t)

	const header = "From: a@sender.test\r\nSubject: Re: Trip\r\n"
	var newsletter strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&newsletter, "%s/cm/%s\r\n", s.url, strings.Repeat(string(rune('a'+i%26)), 26))
		newsletter.WriteString(strings.Repeat("Words about the next offer, and why it is a good one.\r\n", 5))
	}
	long := textPart(newsletter.String())
	text := textPart(link + "\r\n")

	for i, mail := range []string{
		long + link + "\r\n",
		"CM-Forward: unreliable\r\n" + text,
		testenv.Multipart("signed", text, "Content-Type: application/pgp-signature\r\n\r\nsig"),
		testenv.Multipart("mixed", append(slices.Repeat([]string{"\r\nx"}, 10_001), text)...),
	} {
		to := fmt.Sprintf("b+%d@plain.test", i)
		s.send(header+mail, to)
		got := s.relay.wait(to)
		if strings.Contains(got.data, path.Base(link)) {
			t.Fatalf("mail %d has the link in clear text", i)
		}
		wantContains(t, bob.open(got).data, link)
	}

	inSubject := "Subject: " + link + "\r\n" + text
	wantContains(t, sendMail(t, s.filter, "a@sender.test", inSubject, "b@plain.test"), "554 5.7.1", "in its subject")
	id := s.send("Link-Expiration: <"+link+"> soon\r\n"+header+text, "nokey@plain.test")
	if bounce := s.relay.wait("a@sender.test").data; strings.Contains(bounce, path.Base(link)) {
		t.Errorf("the bounce of %s has the link:\n%s", id, bounce)
	}

	s.send(header+long, "reader@plain.test")
	if s.relay.wait("reader@plain.test").withoutReceived() != header+long {
		t.Error("mail without a sealed link was changed")
	}
}
