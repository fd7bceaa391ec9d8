package storage

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/testenv"
)

const (
	linksPerSending = 10
	owners          = 100
)

// fill makes a store of expired sendings. Their blobs are left out: no timed step
// but eviction touches one, and that only to unlink it.
func fill(b *testing.B, opts Options, links int) (*fixture, []crypto.Token) {
	f := openFixture(b, opts)
	f.opts.Policy, f.opts.Log = oldestFirst{}, slog.New(slog.DiscardHandler)
	var tokens []crypto.Token
	for made := 0; made < links; {
		f.check(f.update(func(t *txn) {
			for range 1000 {
				media := Media{ID: string(crypto.NewToken()), Size: 1000, SHA256: crypto.NewToken().ID()}
				mediaTable.Put(t, media.ID, mediaRecord{Media: media})
				id := t.addSending(media, Sending{Account: Account{Owner: fmt.Sprint(made / linksPerSending % owners)}, Expires: time.Now().Add(-time.Hour), Expired: true})
				for range linksPerSending {
					tokens = append(tokens, t.addLink(linkRecord{Sending: id, Recipient: "b@plain.test"}, f.key))
					made++
				}
			}
		}))
	}
	if f.shared() {
		f.check(testenv.SQL(opts.Catalog, "VACUUM ANALYZE")) // as autovacuum would have, over time
		f.check(testenv.SQL(opts.Catalog, "CHECKPOINT"))
	}
	f.Close()
	f.open()
	return f, tokens
}

// BenchmarkScale times the same work in a store of 100,000 links and in one of
// 1,000,000, by turns. It reports the medians, and their ratio, which should be under 2.
func BenchmarkScale(b *testing.B) {
	b.Run("bbolt", func(b *testing.B) { scale(b, 200_000, backEnd{}.options) })
	b.Run("postgres", func(b *testing.B) {
		server := testenv.PostgreSQL(b) // which syncs, unlike that of the tests
		b.Cleanup(server.Close)
		scale(b, 20_000, func(testing.TB) Options {
			opts := backEnd{}.options(b)
			opts.Catalog, opts.CatalogPassword = server.NewDatabase(b), testenv.Password
			return opts
		})
	})
}

func scale(b *testing.B, lookups int, options func(testing.TB) Options) {
	small, smallTokens := fill(b, options(b), 100_000)
	large, largeTokens := fill(b, options(b), 1_000_000)
	tokens := map[*fixture][]crypto.Token{small: smallTokens, large: largeTokens}
	r := rand.New(rand.NewPCG(1, 1))
	for _, work := range []struct {
		name   string
		rounds int
		do     func(f *fixture)
	}{
		{"lookup", lookups, func(f *fixture) {
			_, err := f.Resolve(tokens[f][r.IntN(len(tokens[f]))])
			f.check(err)
		}},
		{"evict", 300, func(f *fixture) {
			f.check(f.update(func(t *txn) {
				if !t.makeRoom(Account{Owner: fmt.Sprint(r.IntN(owners))}.key(), 1, spareNone) {
					b.Fatal("nothing was evicted")
				}
			}))
		}},
		{"start", 100, func(f *fixture) {
			f.check(f.Close())
			f.open()
			_, err := f.Holders()
			f.check(err)
			f.check(f.Expire())
		}},
	} {
		b.Run(work.name, func(b *testing.B) {
			took := map[*fixture][]float64{}
			for b.Loop() {
				for range work.rounds {
					for _, f := range []*fixture{small, large} {
						start := time.Now()
						work.do(f)
						took[f] = append(took[f], float64(time.Since(start))/1e3)
					}
				}
			}
			median := func(f *fixture) float64 { return slices.Sorted(slices.Values(took[f]))[len(took[f])/2] }
			b.ReportMetric(median(small), "µs/100k")
			b.ReportMetric(median(large), "µs/1M")
			b.ReportMetric(median(large)/median(small), "ratio")
		})
	}
}
