package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

const negotiate = "delivery.negotiate = true"

func routeTo(domain, addr string) string { return fmt.Sprintf("delivery.routes.%q = %q", domain, addr) }

func TestLocalAwareAndUnawareRecipients(t *testing.T) {
	t.Parallel()
	plain, postfix := newSink(t), freeAddress()
	startPostfix(t, plain, "", postfix+" inet n - n - - smtpd")
	aware := newSystemFor(t, "aware.test")
	aware.start()
	s := startSystem(t, negotiate, routeTo("aware.test", aware.mx), routeTo("plain.test", postfix))
	video := testenv.Read(t, sampleVideo())
	s.send(mailWith(video), "local@sender.test", "b@aware.test", "c@aware.test", "d@plain.test")

	for _, l := range []letter{s.relay.wait("local@sender.test"), plain.wait("d@plain.test")} {
		if wantFile(t, l.link(t), video); !strings.HasPrefix(l.link(t), s.url) {
			t.Errorf("%v got %s", l.to, l.link(t))
		}
	}
	s.drain()
	if links := s.list()[0].Links; len(links) != 2 {
		t.Errorf("the sender keeps links for %+v", links)
	}
	s.stop()
	for _, rcpt := range []string{"b@aware.test", "c@aware.test"} {
		got := aware.relay.wait(rcpt)
		if wantFile(t, got.link(t), video); !strings.HasPrefix(got.link(t), aware.url) || strings.Contains(got.data, "Link-Expiration") {
			t.Errorf("%s got:\n%s", rcpt, got.data)
		}
		wantAll(t, got.data, "by mail.aware.test (cmmail) with ESMTPS")
	}
	newBrowser(t).play(aware.relay.wait("b@aware.test").link(t))
	if all := aware.list(); len(all) != 2 || all[0].Owner != "b@aware.test" || !all[0].Expires.IsZero() || len(aware.files("media")) != 1 {
		t.Errorf("the recipients' system has %+v", all)
	}
}

func TestBulkIsTheMessageAsSentAndItsMediaIsFreed(t *testing.T) {
	t.Parallel()
	peer := newSink(t, "cmaware")
	s := startSystem(t, negotiate, routeTo("aware.test", peer.addr))
	s.send(mailWith(clip), "b@aware.test", "c@aware.test")
	s.drain()
	if got := peer.received(); len(got) != 1 || got[0].belowTrace() != mailWith(clip) || peer.connected() != 1 {
		t.Errorf("%d mails came over %d connections, or changed", len(got), peer.connected())
	}
	waitFor(t, "the media to be freed", func() bool { return len(s.files("media"))+len(s.list()) == 0 })
}

func TestLinkOrBulk(t *testing.T) {
	t.Parallel()
	// onBulk misbehaves at one step of the first transaction only.
	onBulk := func(at, reply string) func(string, letter) string {
		done := false
		return func(step string, _ letter) string {
			if done || !strings.HasPrefix(step, at) {
				return ""
			}
			done = true
			return reply
		}
	}
	for name, c := range map[string]struct {
		keywords, header string
		script           func(string, letter) string
		setting          string
		others           int
		bulk             bool
	}{
		"aware":                  {keywords: "CMAWARE", others: 4, bulk: true},
		"unaware":                {keywords: "DSN"},
		"too many domains":       {keywords: "CMAWARE", others: 5},
		"negotiation is off":     {keywords: "CMAWARE", setting: "delivery.negotiate"},
		"SIZE is too small":      {keywords: "CMAWARE,SIZE 100000"},
		"refused at MAIL":        {keywords: "CMAWARE", script: onBulk("MAIL", "552 5.3.4 too big")},
		"put off at RCPT":        {keywords: "CMAWARE", script: onBulk("RCPT", "450 4.7.1 later")},
		"refused at the end":     {keywords: "CMAWARE", script: onBulk(".", "554 5.7.1 no")},
		"dropped on the way":     {keywords: "CMAWARE", script: onBulk("DATA", drop)},
		"silence before the dot": {keywords: "CMAWARE", script: onBulk("DATA", hang), setting: "delivery.timeout = '3s'"},
		"sender wants links":     {keywords: "CMAWARE", header: "CM-Delivery: link"},
		"sender wants bulk":      {keywords: "DSN", header: "CM-Delivery: Bulk", setting: "delivery.negotiate", bulk: true},
		"wanted bulk is refused": {keywords: "DSN", header: "CM-Delivery: bulk", script: onBulk(".", "552 5.3.4 too big")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			peer := newSink(t, strings.Split(c.keywords, ",")...)
			peer.on(c.script)
			s := newSystem(t)
			settings, to := []string{negotiate, routeTo("peer.test", peer.addr), c.setting}, []string{"b@peer.test"}
			for i := range c.others {
				settings, to = append(settings, routeTo(fmt.Sprintf("d%d.test", i), s.relay.addr)), append(to, fmt.Sprintf("x@d%d.test", i))
			}
			s.configure(settings...)
			s.start()
			s.send(strings.TrimPrefix(mailWith(clip, c.header), "\r\n"), to...)
			s.drain()
			got := peer.wait("b@peer.test")
			if got.holds(t, clip) != c.bulk || len(peer.received()) != 1 || strings.Contains(got.data, "CM-Delivery") {
				t.Errorf("got %d mails, the first:\n%.600s", len(peer.received()), got.data)
			} else if !c.bulk {
				wantFile(t, got.link(t), clip)
			}
		})
	}
}

func TestUnansweredDotIsRetriedInTheSameForm(t *testing.T) {
	t.Parallel()
	for _, keywords := range [][2]string{{"CMAWARE", "DSN"}, {"DSN", "CMAWARE"}} {
		peer := newSink(t, keywords[0])
		first := make(chan letter, 1)
		peer.on(func(step string, l letter) string {
			if step != "." {
				return ""
			}
			first <- l
			return drop
		})
		s := startSystem(t, negotiate, routeTo("peer.test", peer.addr))
		s.send(mailWith(clip), "b@peer.test")
		s.waitForLog("no answer to the final dot")
		s.kill()
		peer.on(nil)
		peer.offer(keywords[1])
		s.start()
		if peer.wait("b@peer.test").data != (<-first).data {
			t.Errorf("%v: the second try differs", keywords)
		}
	}
}

func TestBulkThatIsNeverAnsweredEndsAsLinks(t *testing.T) {
	t.Parallel()
	peer := newSink(t, "CMAWARE")
	peer.on(func(step string, l letter) string {
		return map[bool]string{true: drop}[step == "." && len(l.data) > len(clip)]
	})
	s := startSystem(t, negotiate, routeTo("peer.test", peer.addr), "delivery.retry_min = '200ms'", "delivery.give_up = '5s'")
	s.send(mailWith(clip), "b@peer.test")
	wantFile(t, peer.wait("b@peer.test").link(t), clip)
}

func TestMXIsAskedButLinksGoByTheRelay(t *testing.T) {
	t.Parallel()
	p := port(freeAddress())
	aware, unaware := newSinkAt(t, "127.0.0.2:"+p, "CMAWARE"), newSinkAt(t, "127.0.0.3:"+p)
	names := newNameServer(t, "aware.test. A 127.0.0.2\nunaware.test. A 127.0.0.3\ndown.test. A 127.0.0.4")
	s := startSystem(t, negotiate, names.setting(), "delivery.mx_port = "+p)
	s.send(mailWith(clip), "b@aware.test", "c@unaware.test", "d@down.test", "e@unknown.test")
	s.send(plainMail, "text@aware.test")
	s.drain()
	if len(aware.received()) != 1 || !aware.wait("b@aware.test").holds(t, clip) || len(unaware.received()) > 0 || len(s.relay.received()) != 4 {
		t.Errorf("aware has %d, unaware %d and the relay %d", len(aware.received()), len(unaware.received()), len(s.relay.received()))
	}
	for _, rcpt := range []string{"c@unaware.test", "d@down.test", "e@unknown.test"} {
		if got := get(t, s.relay.wait(rcpt).link(t)); got.status != http.StatusOK {
			t.Errorf("%s's link gives %d", rcpt, got.status)
		}
	}
}
