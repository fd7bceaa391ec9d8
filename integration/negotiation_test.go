package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestLocalAwareAndUnawareRecipients(t *testing.T) {
	t.Parallel()
	plain := newSink(t)
	postfix := freeAddress()
	startPostfix(t, plain, "", postfix+" inet n - n - - smtpd")
	aware := newSystemFor(t, "aware.test")
	aware.start()
	s := startSystem(t, negotiate, routeTo("aware.test", aware.mx), routeTo("plain.test", postfix))
	video := testenv.Read(t, sampleVideo())
	s.send(mailWith(video), "local@sender.test", "b@aware.test", "c@aware.test", "d@plain.test")

	for _, msg := range []message{s.relay.wait("local@sender.test"), plain.wait("d@plain.test")} {
		wantFile(t, msg.link(t), video)
		if !strings.HasPrefix(msg.link(t), s.url) {
			t.Errorf("%v got %s", msg.to, msg.link(t))
		}
	}

	s.drain()
	if links := s.list()[0].Links; len(links) != 2 {
		t.Errorf("the sender keeps links for %+v", links)
	}

	s.stop()
	for _, rcpt := range []string{"b@aware.test", "c@aware.test"} {
		got := aware.relay.wait(rcpt)
		wantFile(t, got.link(t), video)
		if !strings.HasPrefix(got.link(t), aware.url) || strings.Contains(got.data, "Link-Expiration") {
			t.Errorf("%s got:\n%s", rcpt, got.data)
		}
		wantContains(t, got.data, "by mail.aware.test (cmmail) with ESMTPS")
	}

	newBrowser(t).play(aware.relay.wait("b@aware.test").link(t))
	all := aware.list()
	if len(all) != 2 || all[0].Owner != "b@aware.test" || !all[0].Expires.IsZero() || len(aware.files("media")) != 1 {
		t.Errorf("the recipients' system has %+v", all)
	}
}

func TestBulkIsTheMessageAsSentAndItsMediaIsFreed(t *testing.T) {
	t.Parallel()
	peer := newSink(t, "cmaware")
	s := startSystem(t, negotiate, routeTo("aware.test", peer.addr))
	s.send(mailWith(clip), "b@aware.test", "c@aware.test")
	s.drain()
	got := peer.received()
	if len(got) != 1 || got[0].withoutReceived() != mailWith(clip) || peer.connected() != 1 {
		t.Errorf("%d mails came over %d connections, or changed", len(got), peer.connected())
	}
	waitFor(t, "the media to be freed", func() bool { return len(s.files("media"))+len(s.list()) == 0 })
}

func TestLinkOrBulk(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		keywords string // what the peer advertises
		header   string
		script   script
		setting  string
		others   int // further domains among the recipients
		bulk     bool
	}{
		"aware":              {keywords: "CMAWARE", others: 4, bulk: true},
		"unaware":            {keywords: "DSN"},
		"too many domains":   {keywords: "CMAWARE", others: 5},
		"negotiation is off": {keywords: "CMAWARE", setting: "delivery.negotiate"},
		"SIZE is too small":  {keywords: "CMAWARE,SIZE 100000"},
		"refused at MAIL":    {keywords: "CMAWARE", script: replyOnce("MAIL", "552 5.3.4 too big")},
		"put off at RCPT":    {keywords: "CMAWARE", script: replyOnce("RCPT", "450 4.7.1 later")},
		"refused at the end": {keywords: "CMAWARE", script: replyOnce(".", "554 5.7.1 no")},
		"dropped on the way": {keywords: "CMAWARE", script: replyOnce("DATA", drop)},
		"silence before the dot": {
			keywords: "CMAWARE",
			script:   replyOnce("DATA", hang),
			setting:  "delivery.timeout = '3s'",
		},
		"sender wants links": {keywords: "CMAWARE", header: "CM-Delivery: link"},
		"sender wants bulk": {
			keywords: "DSN",
			header:   "CM-Delivery: Bulk",
			setting:  "delivery.negotiate",
			bulk:     true,
		},
		"wanted bulk is refused": {
			keywords: "DSN",
			header:   "CM-Delivery: bulk",
			script:   replyOnce(".", "552 5.3.4 too big"),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			peer := newSink(t, strings.Split(c.keywords, ",")...)
			peer.on(c.script)
			s := newSystem(t)
			settings := []string{negotiate, routeTo("peer.test", peer.addr), c.setting}
			to := []string{"b@peer.test"}
			for i := range c.others {
				settings = append(settings, routeTo(fmt.Sprintf("d%d.test", i), s.relay.addr))
				to = append(to, fmt.Sprintf("x@d%d.test", i))
			}

			s.configure(settings...)
			s.start()
			var header []string
			if c.header != "" {
				header = append(header, c.header)
			}
			s.send(mailWith(clip, header...), to...)
			s.drain()
			got := peer.wait("b@peer.test")
			if got.holds(t, clip) != c.bulk || peer.count() != 1 || strings.Contains(got.data, "CM-Delivery") {
				t.Fatalf("got %d mails, the first:\n%.600s", peer.count(), got.data)
			}
			if !c.bulk {
				wantFile(t, got.link(t), clip)
			}
		})
	}
}

func TestUnansweredDotIsRetriedInTheSameForm(t *testing.T) {
	t.Parallel()
	// The peer advertises the first keyword at the first try, and the second at the retry.
	for _, keywords := range [][2]string{{"CMAWARE", "DSN"}, {"DSN", "CMAWARE"}} {
		peer := newSink(t, keywords[0])
		first := make(chan message, 1)
		peer.on(func(step string, msg message) string {
			if step != "." {
				return ""
			}
			first <- msg
			return drop
		})

		s := startSystem(t, negotiate, routeTo("peer.test", peer.addr))
		s.send(mailWith(clip), "b@peer.test")
		s.waitForLog("no answer to the final dot")
		s.kill()
		peer.on(nil)
		peer.advertise(keywords[1])
		s.start()
		if peer.wait("b@peer.test").data != (<-first).data {
			t.Errorf("%v: the second try differs", keywords)
		}
	}
}

func TestBulkThatIsNeverAnsweredEndsAsLinks(t *testing.T) {
	t.Parallel()
	peer := newSink(t, "CMAWARE")
	peer.on(func(step string, msg message) string {
		isBulk := len(msg.data) > len(clip)
		if step == "." && isBulk {
			return drop
		}
		return ""
	})
	s := startSystem(t, negotiate, routeTo("peer.test", peer.addr), "delivery.retry_min = '200ms'",
		"delivery.give_up = '5s'")
	s.send(mailWith(clip), "b@peer.test")
	wantFile(t, peer.wait("b@peer.test").link(t), clip)
}

func TestMXIsAskedButLinksGoByTheRelay(t *testing.T) {
	t.Parallel()
	p := port(freeAddress())
	aware := newSinkAt(t, "127.0.0.2:"+p, "CMAWARE")
	unaware := newSinkAt(t, "127.0.0.3:"+p)
	names := newNameServer(t, "aware.test. A 127.0.0.2\nunaware.test. A 127.0.0.3\ndown.test. A 127.0.0.4")
	s := startSystem(t, negotiate, names.setting(), "delivery.mx_port = "+p)

	s.send(mailWith(clip), "b@aware.test", "c@unaware.test", "d@down.test", "e@unknown.test")
	s.send(plainMail, "text@aware.test")
	s.drain()
	if aware.count() != 1 || !aware.wait("b@aware.test").holds(t, clip) || unaware.count() > 0 || s.relay.count() != 4 {
		t.Errorf("aware has %d, unaware %d and the relay %d", aware.count(), unaware.count(), s.relay.count())
	}

	for _, rcpt := range []string{"c@unaware.test", "d@down.test", "e@unknown.test"} {
		wantStatus(t, s.relay.wait(rcpt).link(t), http.StatusOK)
	}
}
