package storage

import (
	"fmt"
	"testing"
	"time"

	"cmmail/crypto"
)

// fillForEviction stores expired sendings whose media is one byte each and has no blob. The disk is
// then short of as many bytes as there is such media.
func (f *fixture) fillForEviction(sendings, linksEach int) {
	add := func(t *txn) {
		media := Media{ID: randomID(), Size: 1, SHA256: crypto.NewToken().ID()}
		mediaTable.Put(t, media.ID, mediaRecord{Media: media})
		expired := Sending{Account: Account{Owner: "old"}, Expires: time.Now().Add(-time.Hour), Expired: true}
		id := t.addSending(media, expired)
		for _, token := range newTokens(linksEach) {
			t.fileLink(linkRecord{Sending: id, Recipient: "b@plain.test"}, token, f.key)
		}
	}
	for left := sendings; left > 0; {
		f.check(f.update(func(t *txn) {
			for links := 0; links < 10*linksPerBatch && left > 0; links += linksEach {
				add(t)
				left--
			}
		}))
	}

	f.freeDisk = func() (int64, error) {
		var used int64
		err := f.view(func(t *txn) {
			used, _ = usageTable.Get(t, Account{Owner: "old"}.key())
		})
		return -used, err
	}
}

// BenchmarkLargeEviction evicts 100,000 links at once. It reports the longest that another writer
// has waited meanwhile, and that as a share of the whole eviction, which should be small.
func BenchmarkLargeEviction(b *testing.B) {
	for name, kind := range map[string]backEnd{"bbolt": embedded, "postgres": {catalog: "postgres"}} {
		for _, sendings := range []int{100, 10_000} {
			b.Run(fmt.Sprintf("%s/%d_sendings", name, sendings), func(b *testing.B) {
				opts := kind.options(b)
				opts.Policy = oldestFirst{}
				f := openFixture(b, opts)
				f.fillForEviction(sendings, 100_000/sendings)

				b.ResetTimer()
				done := make(chan error, 1)
				go func() { done <- f.KeepDiskFloor() }()
				var longest time.Duration
				for len(done) == 0 {
					start := time.Now()
					f.check(f.withDeficit(func(int64) error { return f.update(func(*txn) {}) }))
					longest = max(longest, time.Since(start))
				}
				f.check(<-done)
				b.ReportMetric(longest.Seconds(), "s/wait")
				b.ReportMetric(longest.Seconds()/b.Elapsed().Seconds(), "wait/whole")
			})
		}
	}
}
