package integration

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// A load is senders, viewers and an operator who all keep trying.
type load struct {
	*system
	next     atomic.Int64
	accepted sync.Map // the numbers of the mails that got a 250
}

// Mail number n goes to two recipients of its own. It is plain, sealed, evictable, or has media that stays.
func soakMail(n int64) (mail string, media []byte) {
	if n%4 == 0 {
		return plainMail, nil
	}
	media = testenv.WAV(4000+int(n%97)*2000, byte(n))
	return mailWith(media, [4]string{1: "CM-Access: sealed", "CM-Expires: 0s", "CM-Expires: 7d"}[n%4]), media
}

func soakRecipients(n int64) []string {
	return []string{fmt.Sprintf("b+%d@plain.test", n), fmt.Sprintf("c+%d@plain.test", n)}
}

// run keeps the load up until during returns.
func (l *load) run(during func()) {
	var workers sync.WaitGroup
	var over atomic.Bool
	repeat := func(pause time.Duration, work func()) {
		workers.Go(func() {
			for ; !over.Load(); time.Sleep(pause) {
				work()
			}
		})
	}
	for range 3 {
		repeat(150*time.Millisecond, func() {
			n := l.next.Add(1)
			if mail, _ := soakMail(n); l.submit(mail, soakRecipients(n)...) == "250" {
				l.accepted.Store(n, true)
			}
		})
	}
	repeat(30*time.Millisecond, func() {
		if all := l.relay.received(); len(all) > 0 {
			if link := testenv.LinkPattern.FindString(all[len(all)-1-rand.IntN(min(len(all), 20))].data); link != "" {
				fetch(link + []string{"", "/original", "/info.json"}[rand.IntN(3)])
			}
		}
	})
	repeat(time.Second, func() { l.command("cmstore", "gc").Run() })
	defer workers.Wait()
	defer over.Store(true)
	during()
}

// TestSoak kills the server SOAK times at random moments, and then lets it run. See make soak.
func TestSoak(t *testing.T) {
	kills, _ := strconv.Atoi(os.Getenv("SOAK"))
	if kills == 0 {
		t.Skip("it takes ten minutes: make soak")
	}
	metrics, holder := freeAddress(), newOpenSSL(t, "b@plain.test")
	l := &load{system: newSystem(t, "metrics.listen = '"+metrics+"'")}
	testenv.Tool(t, "ffmpeg")
	l.converts = true
	l.start()
	l.cmstore("key", "import", holder.public)
	l.cmstore("key", "import", holder.public, "c@plain.test")
	random := rand.New(rand.NewPCG(8, 8))
	l.run(func() {
		for range kills {
			time.Sleep(time.Duration(random.IntN(500)) * time.Millisecond)
			l.kill()
			l.start()
		}
	})
	l.stop()
	l.converts = false // or sealed mail would stay in the queue until the whole backlog is converted
	l.start()
	l.drain()
	l.wantNothingLost(holder)

	// A leak shows as growth between two rests, with the same work before each.
	var rests [][3]float64
	for range 5 {
		l.run(func() { time.Sleep(time.Duration(kills) * 30 * time.Millisecond) })
		l.drain()
		time.Sleep(3 * time.Second) // for idle connections to close
		var rest [3]float64
		for i, name := range []string{"go_memstats_next_gc_bytes", "go_goroutines", "process_open_fds"} {
			rest[i], _ = strconv.ParseFloat(regexp.MustCompile(`\n` + name + ` (\S+)`).FindStringSubmatch(get(t, "http://"+metrics+"/metrics").body)[1], 64)
		}
		rests = append(rests, rest)
	}
	t.Logf("the heap's goal in bytes, goroutines and descriptors at each rest: %.0f", rests)
	if first, last := rests[0], rests[len(rests)-1]; last[0] > 1.5*first[0] || last[1] > first[1]+2 || last[2] > first[2]+2 {
		t.Error("the server grows")
	}
}

func (l *load) wantNothingLost(holder *keyHolder) {
	copies := map[string][]letter{}
	for _, each := range l.relay.received() {
		for _, to := range each.to {
			copies[to] = append(copies[to], each)
		}
	}
	var accepted, unanswered, duplicates int
	for n := range l.next.Load() + 1 {
		to := soakRecipients(n)
		if _, is := l.accepted.Load(n); is {
			accepted++
		} else if len(copies[to[0]])+len(copies[to[1]]) > 0 {
			unanswered++
		} else {
			continue
		}
		_, media := soakMail(n)
		for _, rcpt := range to {
			var links []string
			for _, each := range copies[rcpt] {
				if n%4 == 1 {
					each = holder.open(each)
				}
				links = append(links, strings.Join(each.links(l.t), " "))
			}
			if duplicates += len(links) - 1; len(slices.Compact(links)) != 1 {
				l.t.Fatalf("%s has got the links %q", rcpt, links)
			}
			if media != nil && (n%4 != 2 || get(l.t, links[0]).status != 410) {
				wantFile(l.t, links[0], media)
			}
		}
	}
	l.t.Logf("%d mails were accepted and %d more delivered whose 250 was cut off; there are %d duplicates", accepted, unanswered, duplicates)
	wantAll(l.t, l.cmstore("check"), "is sound")
}
