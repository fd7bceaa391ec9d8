package storage

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/testenv"
)

const (
	linksPerSending   = 10
	sendingsPerUpdate = 1000
	owners            = 100
)

// A filledStore is a store of expired sendings, with the tokens of their links.
type filledStore struct {
	*fixture
	tokens []crypto.Token
}

// fill leaves out the blobs. Only eviction touches one, and only to unlink it.
func fill(b *testing.B, opts Options, links int) *filledStore {
	f := &filledStore{fixture: openFixture(b, opts)}
	for len(f.tokens) < links {
		f.check(f.update(func(t *txn) {
			for range sendingsPerUpdate {
				f.addExpiredSending(t)
			}
		}))
	}
	if f.shared() {
		// Autovacuum would have done this over time.
		f.check(testenv.SQL(opts.Catalog, "VACUUM ANALYZE"))
		f.check(testenv.SQL(opts.Catalog, "CHECKPOINT"))
	}
	f.opts.Policy = oldestFirst{}
	f.restart()
	return f
}

func (f *filledStore) addExpiredSending(t *txn) {
	media := Media{ID: string(crypto.NewToken()), Size: 1000, SHA256: crypto.NewToken().ID()}
	mediaTable.Put(t, media.ID, mediaRecord{Media: media})

	account := Account{Owner: fmt.Sprint(len(f.tokens) / linksPerSending % owners)}
	id := t.addSending(media, Sending{Account: account, Expires: time.Now().Add(-time.Hour), Expired: true})
	for range linksPerSending {
		fresh := newTokens(1)[0]
		t.fileLink(linkRecord{Sending: id, Recipient: "b@plain.test"}, fresh, f.key)
		f.tokens = append(f.tokens, fresh.token)
	}
}

// BenchmarkScale times the same work in a store of 100,000 links and in one of
// 1,000,000, by turns. It reports the medians, and their ratio, which should be under 2.
// The exception is the start of a bbolt store, which reads its whole file.
func BenchmarkScale(b *testing.B) {
	b.Run("bbolt", func(b *testing.B) {
		benchmarkScale(b, 200_000, embedded.options)
	})
	b.Run("postgres", func(b *testing.B) {
		// Unlike the server of the tests, this one syncs.
		server := testenv.PostgreSQL(b)
		b.Cleanup(server.Close)
		benchmarkScale(b, 20_000, func(testing.TB) Options {
			opts := embedded.options(b)
			opts.Catalog = server.NewDatabase(b)
			opts.CatalogPassword = testenv.Password
			return opts
		})
	})
}

func benchmarkScale(b *testing.B, lookups int, options func(testing.TB) Options) {
	small := fill(b, options(b), 100_000)
	large := fill(b, options(b), 1_000_000)
	random := rand.New(rand.NewPCG(1, 1))

	b.Run("lookup", compareSizes(small, large, lookups, func(f *filledStore) {
		_, err := f.Resolve(f.tokens[random.IntN(len(f.tokens))])
		f.check(err)
	}))
	b.Run("evict", compareSizes(small, large, 300, func(f *filledStore) {
		account := Account{Owner: fmt.Sprint(random.IntN(owners))}
		f.check(f.update(func(t *txn) {
			if !t.makeRoom(account.key(), 1, spareNone) {
				b.Fatal("nothing was evicted")
			}
		}))
	}))
	b.Run("start", compareSizes(small, large, 5, func(f *filledStore) {
		f.restart()
		f.holders()
		f.check(f.Expire())
	}))
}

// compareSizes returns a benchmark that does some work in each store by turns.
func compareSizes(small, large *filledStore, rounds int, work func(*filledStore)) func(*testing.B) {
	microseconds := func(f *filledStore) float64 {
		start := time.Now()
		work(f)
		return float64(time.Since(start)) / float64(time.Microsecond)
	}
	return func(b *testing.B) {
		var inSmall, inLarge []float64
		for b.Loop() {
			for range rounds {
				inSmall = append(inSmall, microseconds(small))
				inLarge = append(inLarge, microseconds(large))
			}
		}
		b.ReportMetric(median(inSmall), "µs/100k")
		b.ReportMetric(median(inLarge), "µs/1M")
		b.ReportMetric(median(inLarge)/median(inSmall), "ratio")
	}
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
