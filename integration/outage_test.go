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
	var accepted, refused, sent atomic.Int32
	var replies sync.Map
	var done atomic.Bool
	var senders sync.WaitGroup
	defer senders.Wait()
	defer done.Store(true)
	for i := range 4 {
		senders.Go(func() {
			for !done.Load() {
				n := int(sent.Add(1))
				reply := try(t, nodes[i%2].filter, "a@sender.test", mailWith(clip[:20_000+n]), fmt.Sprintf("r%d@plain.test", n))
				if replies.Store(n, reply); reply[0] == '2' {
					accepted.Add(1)
				} else {
					refused.Add(1)
				}
			}
		})
	}
	another := func(count *atomic.Int32) {
		goal := count.Load() + 8
		waitFor(t, "more mail", func() bool { return count.Load() >= goal })
	}
	for range 3 {
		another(&accepted)
		c.postgres.Crash()
		another(&refused)
		c.postgres.Start(t)
	}
	another(&accepted)
	done.Store(true)
	senders.Wait()

	for _, node := range nodes {
		node.waitForStore(http.StatusOK)
		node.drain()
	}
	replies.Range(func(n, reply any) bool {
		switch letters := c.relay.to(fmt.Sprintf("r%d@plain.test", n)); {
		case strings.HasPrefix(reply.(string), "250") && len(letters) == 1:
			wantFile(t, nodes[0].at(letters[0].link(t)), clip[:20_000+n.(int)])
		case !strings.HasPrefix(reply.(string), "451 4.3.0") || len(letters) > 0:
			t.Errorf("mail %d got %q, and arrived %d times", n, reply, len(letters))
		}
		return true
	})
	waitFor(t, "what was refused to be cleared away", func() bool {
		return c.count("SELECT count(*) FROM (TABLE cmmail_holds UNION ALL TABLE cmmail_arrivals UNION ALL TABLE cmmail_trash) AS left_over") == 0
	})
	if wantAll(t, nodes[1].cmstore("check"), "sound"); len(nodes[1].list()) != int(accepted.Load()) {
		t.Errorf("%d sendings for %d mails", len(nodes[1].list()), accepted.Load())
	}
}

func TestWhileAServiceIsDownEverythingWaits(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	s := c.startMTA()
	s.send(mailWith(clip), "b@plain.test")
	link := s.at(c.relay.wait("b@plain.test").link(t))
	for name, service := range map[string]*testenv.Service{"database": c.postgres, "bucket": c.s3} {
		c.relay.down()
		s.send(mailWith(clip, "CM-Delivery: bulk"), "waiting-"+name+"@plain.test")
		service.Crash()
		c.relay.up()
		for _, restart := range []bool{false, true} {
			if restart {
				s.kill()
				s.start()
			}
			s.waitForStore(http.StatusServiceUnavailable)
			for _, url := range []string{link, link + "/original", link + "/master.m3u8", s.url + "/cm/unknown", s.url + "/outbox", s.url + "/cm/board/unknown"} {
				if got := get(t, url); got.status != http.StatusServiceUnavailable || got.header.Get("Retry-After") == "" {
					t.Errorf("without the %s, %s gives %d", name, url, got.status)
				}
			}
			wantAll(t, try(t, s.filter, "a@sender.test", mailWith(clip[:5000]), "refused@plain.test"), "451 4.3.0")
			plain := fmt.Sprintf("plain-%s-%v@plain.test", name, restart)
			s.send(strings.Replace(plainMail, "Hello", map[bool]string{false: "Fwd: lunch", true: "Hello"}[name == "bucket"], 1), plain)
			c.relay.wait(plain)
			if name == "database" {
				wantAll(t, try(t, s.filter, "a@sender.test", "Subject: Fwd: this\r\n\r\n"+link+"\r\n", "refused@plain.test"), "451 4.3.0")
			}
			wantAll(t, request(t, oneShot, "POST", s.url+"/outbox/api/links", "").body, `{"error":`)
			wantAll(t, get(t, s.url+"/healthz").body, "ok")
		}
		wantAll(t, failure(t, s.command("cmstore", "check")), "the "+name, "is unavailable")

		service.Start(t)
		s.waitForStore(http.StatusOK)
		wantFile(t, link, clip)
		if s.cmmta("queue", "retry"); !c.relay.wait("waiting-"+name+"@plain.test").holds(t, clip) {
			t.Error("queued mail lost its media")
		}
	}
	// As after a failover, when the address leads to a standby for a while.
	admin, name := path.Split(c.catalog)
	check(t, testenv.SQL(admin+"postgres", "ALTER DATABASE "+name+" SET default_transaction_read_only = on"))
	check(t, testenv.SQL(admin+"postgres", "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '"+name+"'"))
	s.waitForStore(http.StatusServiceUnavailable)
	check(t, testenv.SQL(admin+"postgres", "ALTER DATABASE "+name+" RESET ALL"))
	s.waitForStore(http.StatusOK)
	s.send(mailWith(clip[:6000]), "after@plain.test")

	s.drain()
	if wantAll(t, s.cmstore("check"), "sound"); len(c.relay.to("refused@plain.test")) > 0 || strings.Contains(s.log(), testenv.Password) {
		t.Error("refused mail was delivered, or the log has a password")
	}
}
