package integration

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"cmmail/internal/testenv"
)

func TestTheDatabaseCrashesUnderLoad(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := []*system{c.startMTA(), c.startMTA()}

	// Mail number n has a recipient and a file size of its own.
	var accepted, refused, sent atomic.Int32
	var replyByNumber sync.Map
	var done atomic.Bool
	var senders sync.WaitGroup
	defer senders.Wait()
	defer done.Store(true)
	for i := range 4 {
		senders.Go(func() {
			for !done.Load() {
				n := int(sent.Add(1))
				mail := mailWith(clip[:20_000+n])
				reply := sendMail(t, nodes[i%2].filter, "a@sender.test", mail, fmt.Sprintf("r%d@plain.test", n))
				replyByNumber.Store(n, reply)
				if reply[0] == '2' {
					accepted.Add(1)
				} else {
					refused.Add(1)
				}
			}
		})
	}

	waitForMore := func(count *atomic.Int32) {
		goal := count.Load() + 8
		waitFor(t, "more mail", func() bool { return count.Load() >= goal })
	}
	for range 3 {
		waitForMore(&accepted)
		c.postgres.Crash()
		waitForMore(&refused)
		c.postgres.Start(t)
	}
	waitForMore(&accepted)
	done.Store(true)
	senders.Wait()

	for _, node := range nodes {
		node.waitForStore(http.StatusOK)
		node.drain()
	}

	// Each mail was either accepted and has arrived once, or was deferred and has not arrived.
	for key, value := range replyByNumber.Range {
		n := key.(int)
		reply := value.(string)
		messages := c.relay.to(fmt.Sprintf("r%d@plain.test", n))
		switch {
		case strings.HasPrefix(reply, "250") && len(messages) == 1:
			wantFile(t, nodes[0].nodeURL(messages[0].link(t)), clip[:20_000+n])
		case !strings.HasPrefix(reply, "451 4.3.0") || len(messages) > 0:
			t.Errorf("mail %d got %q, and arrived %d times", n, reply, len(messages))
		}
	}

	const countLeftovers = `SELECT count(*)
		FROM (TABLE cmmail_holds UNION ALL TABLE cmmail_arrivals UNION ALL TABLE cmmail_trash) AS left_over`
	waitFor(t, "what was refused to be cleared away", func() bool { return c.queryNumber(countLeftovers) == 0 })
	wantContains(t, nodes[1].cmstore("check"), "sound")
	if len(nodes[1].list()) != int(accepted.Load()) {
		t.Errorf("%d sendings for %d mails", len(nodes[1].list()), accepted.Load())
	}
}

// wantOutageAnswers checks that a server without its database or its bucket asks clients to try
// again later, and still relays a mail without media to plainRcpt.
func wantOutageAnswers(t *testing.T, s *system, service, link, plainRcpt string) {
	s.waitForStore(http.StatusServiceUnavailable)
	for _, url := range []string{
		link,
		link + "/original",
		link + "/master.m3u8",
		s.url + "/cm/unknown",
		s.url + "/outbox",
		s.url + "/cm/board/unknown",
	} {
		got := get(t, url)
		if got.status != http.StatusServiceUnavailable || got.header.Get("Retry-After") == "" {
			t.Errorf("without the %s, %s gives %d", service, url, got.status)
		}
	}
	wantContains(t, sendMail(t, s.filter, "a@sender.test", mailWith(clip[:5000]), "refused@plain.test"), "451 4.3.0")

	if service == "database" {
		// A forward needs the database only if it has a link.
		s.send(strings.Replace(plainMail, "Hello", "Fwd: lunch", 1), plainRcpt)
		s.relay.wait(plainRcpt)
		forward := "Subject: Fwd: this\r\n\r\n" + link + "\r\n"
		wantContains(t, sendMail(t, s.filter, "a@sender.test", forward, "refused@plain.test"), "451 4.3.0")
	} else {
		s.send(plainMail, plainRcpt)
		s.relay.wait(plainRcpt)
	}

	wantContains(t, post(t, s.url+"/outbox/api/links", "").body, `{"error":`)
	wantContains(t, get(t, s.url+"/healthz").body, "ok")
}

func TestWhileAServiceIsDownEverythingWaits(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	s := c.startMTA()
	s.send(mailWith(clip), "b@plain.test")
	link := s.nodeURL(c.relay.wait("b@plain.test").link(t))

	for name, service := range map[string]*testenv.Service{"database": c.postgres, "bucket": c.s3} {
		c.relay.down()
		s.send(mailWith(clip, "CM-Delivery: bulk"), "waiting-"+name+"@plain.test")
		service.Crash()
		c.relay.up()

		wantOutageAnswers(t, s, name, link, "plain-"+name+"@plain.test")
		s.kill()
		s.start()
		wantOutageAnswers(t, s, name, link, "plain-"+name+"-restarted@plain.test")
		wantContains(t, s.cmstoreFails("check"), "the "+name, "is unavailable")

		service.Start(t)
		s.waitForStore(http.StatusOK)
		wantFile(t, link, clip)
		s.cmmta("queue", "retry")
		if !c.relay.wait("waiting-"+name+"@plain.test").holds(t, clip) {
			t.Error("queued mail lost its media")
		}
	}

	// The database turns read-only, as after a failover, when its address leads to a standby for a while.
	admin, name := path.Split(c.catalog)
	check(t, testenv.SQL(admin+"postgres", "ALTER DATABASE "+name+" SET default_transaction_read_only = on"))
	check(t, testenv.SQL(admin+"postgres",
		"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '"+name+"'"))
	s.waitForStore(http.StatusServiceUnavailable)
	check(t, testenv.SQL(admin+"postgres", "ALTER DATABASE "+name+" RESET ALL"))
	s.waitForStore(http.StatusOK)
	s.send(mailWith(clip[:6000]), "after@plain.test")

	s.drain()
	wantContains(t, s.cmstore("check"), "sound")
	if len(c.relay.to("refused@plain.test")) > 0 || strings.Contains(s.log(), testenv.Password) {
		t.Error("refused mail was delivered, or the log has a password")
	}
}
