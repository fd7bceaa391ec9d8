package storage

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
)

// A countingCatalog counts the records that each write transaction reads or changes.
type countingCatalog struct {
	catalog.Catalog
	// before runs ahead of each write transaction, and can fail it.
	before  func() error
	rows    []int
	longest time.Duration
}

func (c *countingCatalog) Update(change func(catalog.Tx) error) error {
	if c.before != nil {
		if err := c.before(); err != nil {
			return err
		}
	}
	tx := &countingTx{}
	start := time.Now()
	defer func() {
		c.rows = append(c.rows, tx.rows)
		c.longest = max(c.longest, time.Since(start))
	}()
	return c.Catalog.Update(func(inner catalog.Tx) error {
		tx.Tx = inner
		return change(tx)
	})
}

type countingTx struct {
	catalog.Tx
	rows int
}

func (t *countingTx) Get(table, key string) ([]byte, bool, error) {
	t.rows++
	return t.Tx.Get(table, key)
}

func (t *countingTx) Put(table, key string, value []byte) error {
	t.rows++
	return t.Tx.Put(table, key, value)
}

func (f *fixture) countRows() *countingCatalog {
	f.stopBackground()
	counter := &countingCatalog{Catalog: f.db}
	f.db = counter
	return counter
}

// mailing returns a batch of some files for some recipients, in one share or in a share for each.
func (f *fixture) mailing(files, recipients int, shareEach bool) Batch {
	b := Batch{Holder: "mailing"}
	for n := range files {
		file := f.file(fmt.Sprint(n, ".wav"), clip[:1000+n])
		f.t.Cleanup(file.Discard)
		b.Files = append(b.Files, file)
	}
	var names []string
	for n := range recipients {
		names = append(names, fmt.Sprint("r", n))
		if shareEach {
			b.Shares = append(b.Shares, share(names[n], names[n]))
		}
	}
	if !shareEach {
		b.Shares = []Share{share("a", names...)}
	}
	return b
}

// wantEmpty opens the store anew, and expects nothing in it.
func (f *fixture) wantEmpty() {
	f.t.Helper()
	f.restart()
	holders, err := f.Holders()
	f.check(err)
	f.check(f.cleanUp(true))
	if len(holders) > 0 || len(f.entries()) > 0 || len(f.files()) > 0 || len(f.faults()) > 0 {
		f.t.Errorf("left: the holders %v, %d sendings, the files %v, the faults %v",
			holders, len(f.entries()), f.files(), f.faults())
	}
}

func TestNoTransactionOfAMailingIsLong(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		if f.opts.Blobs != "" {
			return // Only the catalog matters here.
		}
		counter := f.countRows()
		grants, err := f.Commit(f.mailing(12, 300, false))
		f.check(err)
		tokens := grants[0].Tokens
		last := tokens[299][11]
		if link := f.link(last); link.Recipient != "r299" || !bytes.Equal(f.read(last), clip[:1011]) {
			t.Errorf("the last token leads to %+v", link)
		}
		if entries := f.entries(); len(entries) != 12 || entries[11].Links[299].Recipient != "r299" {
			t.Errorf("%d sendings are listed, or their links are out of order", len(entries))
		}

		f.check(f.Withdraw(slices.Concat(tokens...)))
		if len(f.entries()) > 0 {
			t.Error("sendings without links have not ended")
		}
		f.check(f.Release("mailing"))
		f.wantEmpty()
		if most := slices.Max(counter.rows); most > 7*linksPerBatch {
			t.Errorf("the transactions touched %v rows", counter.rows)
		}
	})
}

func TestBouncingOneByOneIsLinear(t *testing.T) {
	const recipients = 100
	f := newFixture(t)
	grants, err := f.Commit(f.mailing(1, recipients, false))
	f.check(err)
	counter := f.countRows()
	for _, tokens := range grants[0].Tokens {
		f.check(f.Withdraw(tokens))
	}
	if most := slices.Max(counter.rows); most > recipients/5 {
		t.Errorf("one bounce touched %d rows", most)
	}
	f.check(f.Release("mailing"))
	f.wantEmpty()
}

func TestAMailingThatFailsAtAnyTransactionLeavesNothing(t *testing.T) {
	errBroken := errors.New("broken on purpose")
	for _, c := range []struct{ shareEach, crashes bool }{{}, {crashes: true}, {shareEach: true, crashes: true}} {
		f := newFixture(t)
		for failing := 1; ; failing++ {
			counter := f.countRows()
			n := 0
			counter.before = func() error {
				n++
				if n == failing || (n > failing && c.crashes) {
					return errBroken
				}
				return nil
			}
			batch := f.mailing(5, 500, false)
			if c.shareEach {
				batch = f.mailing(5, 100, true)
			}
			_, err := f.Commit(batch)
			if !errors.Is(err, errBroken) {
				f.check(err)
				if failing < 5 {
					t.Errorf("%+v: the commit took only %d transactions", c, n)
				}
				break
			}

			f.restart()
			if c.crashes {
				f.check(f.Abort("mailing"))
			}
			f.wantEmpty()
		}
	}
}

func TestASendingThatIsDeletedDuringItsCommitGetsNoWorkingLinks(t *testing.T) {
	f := newFixture(t)
	counter := f.countRows()
	counter.before = func() error {
		// The store's own lock is taken, so this goes straight to the catalog.
		return f.transact(counter.Catalog.Update, func(t *txn) {
			for _, tuple := range holds.Under(t, "mailing") {
				t.endSending(sendingTable.Need(t, tuple[0]), Deleted)
			}
		})
	}
	grants, err := f.Commit(f.mailing(3, 1000, false))
	f.check(err)
	for _, token := range []crypto.Token{grants[0].Tokens[0][0], grants[0].Tokens[999][2]} {
		if ended := f.link(token).Ended; ended != Deleted {
			t.Errorf("a link has ended as %q", ended)
		}
	}
}

// BenchmarkMailing takes 100 files for 1,000 recipients through their life. For each stage it gives
// the longest transaction, which is how long other mail may have to wait.
func BenchmarkMailing(b *testing.B) {
	for _, name := range []string{"embedded", "postgres and data_dir"} {
		b.Run(name, func(b *testing.B) {
			f := openFixture(b, backEnds[name].options(b))
			counter := f.countRows()
			stage := func(name string, work func() error) {
				counter.longest = 0
				start := time.Now()
				f.check(work())
				b.ReportMetric(time.Since(start).Seconds(), name+"-s")
				b.ReportMetric(counter.longest.Seconds(), name+"-longest-s")
			}
			commit := func() error {
				batch := f.mailing(100, 1000, false)
				batch.Shares[0].Expires = time.Now().Add(-time.Hour)
				_, err := f.Commit(batch)
				return err
			}

			stage("commit", commit)
			stage("abort", func() error { return f.Abort("mailing") })
			f.check(commit())
			stage("release", func() error { return f.Release("mailing") })
			stage("expire", f.Expire)
			stage("evict", func() error { return f.EvictAll(func(Sending) error { return nil }) })
			b.ReportMetric(0, "ns/op")
		})
	}
}
