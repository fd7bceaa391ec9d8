package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// A soakLoad is a system with senders, viewers and an operator, who all keep trying while it is killed.
type soakLoad struct {
	*system
	next     atomic.Int64
	accepted sync.Map // the numbers of the mails that got a 250
}

// Mail number n is of kind n%soakKinds.
const (
	soakPlain = iota
	soakSealed
	soakEvictable
	soakLasting
	soakKinds
)

// soakMail returns mail number n, and its media if it has any.
func soakMail(n int64) (mail string, media []byte) {
	if n%soakKinds == soakPlain {
		return plainMail, nil
	}
	headers := map[int64]string{
		soakSealed:    "CM-Access: sealed",
		soakEvictable: "CM-Expires: 0s",
		soakLasting:   "CM-Expires: 7d",
	}
	media = testenv.WAV(4000+int(n%97)*2000, byte(n))
	return mailWith(media, headers[n%soakKinds]), media
}

// soakRecipients returns the two recipients that only mail number n goes to.
func soakRecipients(n int64) []string {
	return []string{fmt.Sprintf("b+%d@plain.test", n), fmt.Sprintf("c+%d@plain.test", n)}
}

// run keeps the load up until during returns.
func (l *soakLoad) run(during func()) {
	var workers sync.WaitGroup
	var over atomic.Bool
	repeat := func(pause time.Duration, work func()) {
		workers.Go(func() {
			for !over.Load() {
				work()
				time.Sleep(pause)
			}
		})
	}

	for range 3 {
		repeat(150*time.Millisecond, l.sendOne)
	}
	repeat(30*time.Millisecond, l.viewOne)
	repeat(time.Second, func() { l.command("cmstore", "gc").Run() })

	defer workers.Wait()
	defer over.Store(true)
	during()
}

func (l *soakLoad) sendOne() {
	n := l.next.Add(1)
	mail, _ := soakMail(n)
	if l.trySend(mail, soakRecipients(n)...) == "250" {
		l.accepted.Store(n, true)
	}
}

// viewOne fetches something below the link in one of the last 20 mails.
func (l *soakLoad) viewOne() {
	all := l.relay.received()
	if len(all) == 0 {
		return
	}
	recent := all[len(all)-1-rand.IntN(min(len(all), 20))]
	if link := testenv.LinkPattern.FindString(recent.data); link != "" {
		paths := []string{"", "/original", "/info.json"}
		fetch(link + paths[rand.IntN(len(paths))])
	}
}

// A footprint is what a server holds on to.
type footprint struct {
	heapGoal, goroutines, descriptors float64
}

func readFootprint(t *testing.T, metricsAddr string) footprint {
	metric := func(name string) float64 {
		metrics := get(t, "http://"+metricsAddr+"/metrics").body
		value, _ := strconv.ParseFloat(submatch(t, `\n`+name+` (\S+)`, metrics), 64)
		return value
	}
	return footprint{
		heapGoal:    metric("go_memstats_next_gc_bytes"),
		goroutines:  metric("go_goroutines"),
		descriptors: metric("process_open_fds"),
	}
}

// TestSoak kills the server SOAK times at random moments, and then lets it run. See make soak.
func TestSoak(t *testing.T) {
	kills, _ := strconv.Atoi(os.Getenv("SOAK"))
	if kills == 0 {
		t.Skip("it takes ten minutes: make soak")
	}
	metrics := freeAddress()
	holder := newOpenSSL(t, "b@plain.test")
	l := &soakLoad{system: newSystem(t, "metrics.listen = '"+metrics+"'")}
	testenv.Tool(t, "ffmpeg")
	l.hasFFmpeg = true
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
	l.hasFFmpeg = false // or sealed mail would stay in the queue until the whole backlog is converted
	l.start()
	l.drain()
	l.wantNothingLost(holder)

	// A leak shows as growth between two rests, with the same work before each.
	var rests []footprint
	for range 5 {
		l.run(func() { time.Sleep(time.Duration(kills) * 30 * time.Millisecond) })
		l.drain()
		time.Sleep(3 * time.Second) // for idle connections to close
		rests = append(rests, readFootprint(t, metrics))
	}

	t.Logf("the heap's goal in bytes, goroutines and descriptors at each rest: %.0f", rests)
	first := rests[0]
	last := rests[len(rests)-1]
	if last.heapGoal > 1.5*first.heapGoal || last.goroutines > first.goroutines+2 ||
		last.descriptors > first.descriptors+2 {
		t.Error("the server grows")
	}
}

// wantNothingLost checks that each mail that was accepted or delivered has reached both its
// recipients with a link that works, and that duplicates have the same link.
func (l *soakLoad) wantNothingLost(holder *keyHolder) {
	copies := map[string][]message{}
	for _, each := range l.relay.received() {
		for _, to := range each.to {
			copies[to] = append(copies[to], each)
		}
	}

	var accepted, unanswered, duplicates int
	for n := range l.next.Load() + 1 {
		to := soakRecipients(n)
		_, wasAccepted := l.accepted.Load(n)
		switch {
		case wasAccepted:
			accepted++
		case len(copies[to[0]])+len(copies[to[1]]) > 0:
			unanswered++
		default:
			continue
		}

		_, media := soakMail(n)
		for _, rcpt := range to {
			var links []string
			for _, each := range copies[rcpt] {
				if n%soakKinds == soakSealed {
					each = holder.open(each)
				}
				links = append(links, strings.Join(each.links(l.t), " "))
			}

			duplicates += len(links) - 1
			if len(slices.Compact(links)) != 1 {
				l.t.Fatalf("%s has got the links %q", rcpt, links)
			}

			evicted := n%soakKinds == soakEvictable && get(l.t, links[0]).status == http.StatusGone
			if media != nil && !evicted {
				wantFile(l.t, links[0], media)
			}
		}
	}

	l.t.Logf("%d mails were accepted and %d more delivered whose 250 was cut off; there are %d duplicates",
		accepted, unanswered, duplicates)
	wantContains(l.t, l.cmstore("check"), "is sound")
}
