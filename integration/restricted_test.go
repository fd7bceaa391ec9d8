package integration

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestRestrictedLinkAsksItsRecipientForACode(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "media.min_size = '1MB'")
	b := newBrowser(t)

	video := testenv.Read(t, numberedVideo(t, "160x90", 2))
	s.send(mailWith(video, "CM-Access: recipient", "CM-Delivery: bulk"), "bob@plain.test")
	base := s.relay.wait("bob@plain.test")
	link := base.link(t)
	page := get(t, link).body
	if strings.Contains(base.data, "image/jpeg") || regexp.MustCompile(`Our trip|clip|Alice|bob`).MatchString(page) {
		t.Errorf("there is a poster, or the page tells too much:\n%s", page)
	}

	b.open(link)
	b.photograph("access")
	code := s.nextCode("bob@plain.test", func() { b.submit("button", "on its way to b…@plain.test") })
	b.photograph("access-code")

	wantContains(t, describeRTSP(t, s.rtspURL(link)), "401")
	withCode := strings.Replace(s.rtspURL(link), "//", "//bob:"+code+"@", 1)
	if played := playInFFmpeg(t, "-rtsp_transport tcp", withCode, "-t 0.5"); played.frames == 0 {
		t.Error("the code does not open RTSP")
	}

	b.eval(`document.querySelector("input").value = " ` + code[:3] + " " + code[3:] + `"`)
	b.submit(".button", "Only you can open")
	b.play(link)
	if postCode(t, link, code).status != http.StatusForbidden {
		t.Error("a code works twice")
	}
	wantStatus(t, link+"/original", http.StatusForbidden)
}

func TestGuessesAndCodesAreLimitedAcrossRestarts(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.send(mailWith(clip, "CM-Access: recipient"), "b@plain.test")
	link := s.relay.wait("b@plain.test").link(t)
	code := s.askCode(link, "b@plain.test")
	for i := range 5 {
		postCode(t, link, fmt.Sprint("x", i))
		if i == 2 {
			s.stop()
			s.start()
		}
	}
	if got := postCode(t, link, code); got.status != http.StatusForbidden {
		t.Errorf("the sixth guess gives %d", got.status)
	}

	s.askCode(link, "b@plain.test")
	if got := get(t, link+"/original", "Cookie", s.accessCookie(link, "b@plain.test")); got.body != string(clip) {
		t.Errorf("a new code gives %d", got.status)
	}
	if got := postCode(t, link, ""); got.status != http.StatusTooManyRequests {
		t.Errorf("a fourth code gives %d", got.status)
	}
}

func TestPrivateLinksAreNeitherCopiedNorQuotedIntoTheOpen(t *testing.T) {
	t.Parallel()
	bob := newGnuPG(t, "b@sender.test", "future-default")
	s := startMediaSystem(t)
	far := startSystem(t, "forward.allow_networks = ['127.0.0.1/32']")

	s.cmstore("key", "import", bob.public)
	s.cmstore("key", "import", bob.public, "c@plain.test")
	voice := testenv.WAV(48_044, 3)
	s.send(mailWith(voice, "CM-Access: sealed"), "b@sender.test")
	s.send(mailWith(voice, "CM-Access: recipient"), "r@sender.test")
	sealed := bob.open(s.relay.wait("b@sender.test")).link(t)
	restricted := s.relay.wait("r@sender.test").link(t)

	// A reliable forward leaves both links as they are.
	forward := "Subject: Fwd: Trip\r\nCM-Forward: reliable\r\n\r\n" + sealed + "\r\n" + restricted + "\r\n"
	for _, through := range []*system{s, far} {
		through.send(forward, "f@plain.test")
		got := through.relay.wait("f@plain.test").links(t)
		if len(got) != 2 || got[0] != sealed || got[1] != restricted {
			t.Errorf("a forward has the links %v", got)
		}
		wantContains(t, through.relay.wait("a@sender.test").text(t), "has made it private")
	}
	if len(s.list()) != 2 || len(far.list()) != 0 {
		t.Error("a private link was copied")
	}

	quoting := func(link string) string {
		answer := testenv.Attachment("answer.wav", testenv.WAV(16_044, 4))
		return "Subject: Re: Trip\r\n" + testenv.Multipart("mixed", textPart(link+"#t=1,2"), answer)
	}

	// A reply that quotes a sealed link is sealed too, even if the link is only in its history.
	wantContains(t, sendMail(t, s.filter, "b@sender.test", quoting(sealed), "c@plain.test"), "250")
	reply := bob.open(s.relay.wait("c@plain.test")).link(t)
	wantContains(t, get(t, reply+"/info.json").body, `"kind":"reply","access":"sealed"`)
	history := "Subject: Re: Trip\r\n\r\nThanks\r\n> " + sealed + "\r\n"
	wantContains(t, sendMail(t, s.filter, "b@sender.test", history, "c+history@plain.test"), "250")
	wantContains(t, bob.open(s.relay.wait("c+history@plain.test")).data, sealed)

	// Only its recipient may quote a restricted link, and the reply is restricted too.
	wantContains(t, sendMail(t, s.filter, "r@sender.test", quoting(restricted), "d@plain.test"), "250")
	reply = s.relay.wait("d@plain.test").link(t)
	cookie := s.accessCookie(reply, "d@plain.test")
	wantContains(t, get(t, reply+"/info.json", "Cookie", cookie).body, `"kind":"reply","access":"recipient"`)
	refusal := sendMail(t, s.filter, "thief@sender.test", quoting(restricted), "thief@sender.test")
	wantContains(t, refusal, "554 5.7.1", "for its recipient alone")

	// Another system learns only after the 250 what it is asked to quote.
	wantContains(t, sendMail(t, far.filter, "x@sender.test", quoting(sealed), "e@plain.test"), "250")
	wantContains(t, far.relay.wait("x@sender.test").text(t), "quotes a link that has CM-Access: sealed")
	far.drain()
	if len(far.relay.to("e@plain.test")) > 0 {
		t.Error("a reply to a sealed link went in the clear")
	}

	// A reply from the sealed link's page needs a key of the original's sender.
	answer := func() response { return replyTo(t, sealed, clip, `{"from_s": 1, "to_s": 2}`) }
	wantContains(t, answer().body, "must be sealed too")

	s.cmstore("key", "import", bob.public, "a@sender.test")
	answer()
	waitFor(t, "the reply", func() bool { return len(s.relay.to("a@sender.test")) == 2 })
	reply = bob.open(s.relay.to("a@sender.test")[1]).link(t)
	wantContains(t, get(t, reply+"/info.json").body, `"kind":"reply","access":"sealed"`)
}
