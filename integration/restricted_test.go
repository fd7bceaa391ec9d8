package integration

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

var noRedirects = &http.Client{Transport: oneShot.Transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func postCode(t testing.TB, link, code string) response {
	return request(t, noRedirects, http.MethodPost, link+"/code", "code="+code, "Content-Type", "application/x-www-form-urlencoded")
}

// nextCode returns the code that ask has mailed to a recipient.
func (s *system) nextCode(to string, ask func()) string {
	s.t.Helper()
	before := len(s.relay.to(to))
	ask()
	waitFor(s.t, "a code", func() bool { return len(s.relay.to(to)) > before })
	mail := s.relay.to(to)[before]
	if len(mail.links(s.t)) > 0 {
		s.t.Error("the code comes with a link")
	}
	return regexp.MustCompile(`code is (\d{6})\b`).FindStringSubmatch(mail.data)[1]
}

func (s *system) askCode(link, to string) string {
	return s.nextCode(to, func() { postCode(s.t, link, "") })
}

// admitted returns the cookie of a link's recipient.
func (s *system) admitted(link, to string) string {
	cookie, _, _ := strings.Cut(postCode(s.t, link, s.askCode(link, to)).header.Get("Set-Cookie"), ";")
	return cookie
}

func TestRestrictedLinkAsksItsRecipientForACode(t *testing.T) {
	t.Parallel()
	s, b := startMediaSystem(t, "media.min_size = '1MB'"), newBrowser(t)
	s.send(mailWith(testenv.Read(t, numbered(t, "160x90", 2)), "CM-Access: recipient", "CM-Delivery: bulk"), "bob@plain.test")
	base := s.relay.wait("bob@plain.test")
	link := base.link(t)
	if page := get(t, link).body; strings.Contains(base.data, "image/jpeg") || regexp.MustCompile(`Our trip|clip|Alice|bob`).MatchString(page) {
		t.Errorf("there is a poster, or the page tells too much:\n%s", page)
	}
	b.open(link)
	b.photograph("gate")
	code := s.nextCode("bob@plain.test", func() { b.submit("button", "on its way to b…@plain.test") })
	b.photograph("gate-code")

	wantAll(t, describeRTSP(t, s.rtspURL(link)), "401")
	if played := playInFFmpeg(t, "-rtsp_transport tcp", strings.Replace(s.rtspURL(link), "//", "//bob:"+code+"@", 1), "-t 0.5"); played.frames == 0 {
		t.Error("the code does not open RTSP")
	}
	b.eval(`document.querySelector("input").value = " ` + code[:3] + " " + code[3:] + `"`)
	b.submit(".button", "Only you can open")
	b.play(link)
	if postCode(t, link, code).status != http.StatusForbidden || get(t, link+"/original").status != http.StatusForbidden {
		t.Error("a code works twice, or opens the link for everyone")
	}
}

// describeRTSP returns the status line of the answer to a DESCRIBE.
func describeRTSP(t testing.TB, url string) string {
	c := connect(t, strings.Split(url, "/")[2])
	defer c.conn.Close()
	c.write("DESCRIBE " + url + " RTSP/1.0\r\nCSeq: 1\r\n\r\n")
	line, _ := c.text.ReadLine()
	return line
}

func TestGuessesAndCodesAreLimitedAcrossRestarts(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.send(mailWith(clip, "CM-Access: recipient"), "b@plain.test")
	link := s.relay.wait("b@plain.test").link(t)
	code := s.askCode(link, "b@plain.test")
	for i := range 5 {
		if postCode(t, link, fmt.Sprint("x", i)); i == 2 {
			s.stop()
			s.start()
		}
	}
	if got := postCode(t, link, code); got.status != http.StatusForbidden {
		t.Errorf("the sixth guess gives %d", got.status)
	}
	s.askCode(link, "b@plain.test")
	if got := get(t, link+"/original", "Cookie", s.admitted(link, "b@plain.test")); got.body != string(clip) {
		t.Errorf("a new code gives %d", got.status)
	}
	if got := postCode(t, link, ""); got.status != http.StatusTooManyRequests {
		t.Errorf("a fourth code gives %d", got.status)
	}
}

func TestPrivateLinksAreNeitherCopiedNorQuotedIntoTheOpen(t *testing.T) {
	t.Parallel()
	bob := newGnuPG(t, "b@sender.test", "future-default")
	s, far := startMediaSystem(t), startSystem(t, "forward.allow_networks = ['127.0.0.1/32']")
	s.cmstore("key", "import", bob.public)
	s.cmstore("key", "import", bob.public, "c@plain.test")
	voice := testenv.WAV(48_044, 3)
	s.send(mailWith(voice, "CM-Access: sealed"), "b@sender.test")
	s.send(mailWith(voice, "CM-Access: recipient"), "r@sender.test")
	sealed, restricted := bob.open(s.relay.wait("b@sender.test")).link(t), s.relay.wait("r@sender.test").link(t)

	for _, through := range []*system{s, far} {
		through.send("Subject: Fwd: Trip\r\nCM-Forward: reliable\r\n\r\n"+sealed+"\r\n"+restricted+"\r\n", "f@plain.test")
		if got := through.relay.wait("f@plain.test").links(t); len(got) != 2 || got[0] != sealed || got[1] != restricted {
			t.Errorf("a forward has the links %v", got)
		}
		wantAll(t, through.relay.wait("a@sender.test").leaves(t)[0].Content, "has made it private")
	}
	if len(s.list()) != 2 || len(far.list()) != 0 {
		t.Error("a private link was copied")
	}

	quoting := func(link string) string {
		return "Subject: Re: Trip\r\n" + testenv.Multipart("mixed", "Content-Type: text/plain\r\n\r\n"+link+"#t=1,2", testenv.Attachment("answer.wav", testenv.WAV(16_044, 4)))
	}
	wantAll(t, try(t, s.filter, "b@sender.test", quoting(sealed), "c@plain.test"), "250")
	wantAll(t, get(t, bob.open(s.relay.wait("c@plain.test")).link(t)+"/info.json").body, `"kind":"reply","access":"sealed"`)
	wantAll(t, try(t, s.filter, "b@sender.test", "Subject: Re: Trip\r\n\r\nThanks\r\n> "+sealed+"\r\n", "c+history@plain.test"), "250")
	wantAll(t, bob.open(s.relay.wait("c+history@plain.test")).data, sealed)
	wantAll(t, try(t, s.filter, "r@sender.test", quoting(restricted), "d@plain.test"), "250")
	reply := s.relay.wait("d@plain.test").link(t)
	wantAll(t, get(t, reply+"/info.json", "Cookie", s.admitted(reply, "d@plain.test")).body, `"kind":"reply","access":"recipient"`)
	wantAll(t, try(t, s.filter, "thief@sender.test", quoting(restricted), "thief@sender.test"), "554 5.7.1", "for its recipient alone")

	// Another system learns only after the 250 what it is asked to quote.
	wantAll(t, try(t, far.filter, "x@sender.test", quoting(sealed), "e@plain.test"), "250")
	wantAll(t, far.relay.wait("x@sender.test").leaves(t)[0].Content, "quotes a link that has CM-Access: sealed")
	if far.drain(); len(far.relay.to("e@plain.test")) > 0 {
		t.Error("a reply to a sealed link went in the clear")
	}

	answer := func() response {
		id := regexp.MustCompile(`"id":"(\w+)"`).FindStringSubmatch(request(t, oneShot, http.MethodPost, sealed+"/uploads", fmt.Sprintf(`{"size": %d}`, len(clip))).body)[1]
		request(t, oneShot, http.MethodPatch, sealed+"/uploads/"+id, string(clip), "Upload-Offset", "0")
		return request(t, oneShot, http.MethodPost, sealed+"/reply", `{"upload": "`+id+`", "quotes": [{"from_s": 1, "to_s": 2}]}`)
	}
	wantAll(t, answer().body, "must be sealed too")
	s.cmstore("key", "import", bob.public, "a@sender.test")
	answer()
	waitFor(t, "the reply", func() bool { return len(s.relay.to("a@sender.test")) == 2 })
	wantAll(t, get(t, bob.open(s.relay.to("a@sender.test")[1]).link(t)+"/info.json").body, `"kind":"reply","access":"sealed"`)
}
