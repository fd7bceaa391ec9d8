package storage

import (
	"strings"

	"cmmail/internal/store/catalog"
)

// prefetchBatch is how many rows a prefetcher fetches at once.
const prefetchBatch = 2000

// A prefetcher puts off steps that each read one row, until it can fetch their rows together. A
// check of a whole catalog in PostgreSQL would otherwise take a round trip for each row.
type prefetcher struct {
	t     *txn
	keys  map[string][]string // by table
	steps []func()
}

func (t *txn) newPrefetcher() *prefetcher {
	return &prefetcher{t: t, keys: map[string][]string{}}
}

// withRow runs a step that reads a row. It does so at the latest in flush.
func (p *prefetcher) withRow(table, key string, step func()) {
	p.keys[table] = append(p.keys[table], key)
	p.steps = append(p.steps, step)
	if len(p.steps) == prefetchBatch {
		p.flush()
	}
}

// ifMissing runs a step unless an index has exactly that tuple.
func (p *prefetcher) ifMissing(row indexRow, step func()) {
	key := strings.Join(row.tuple, catalog.Separator) + catalog.Separator
	p.withRow(string(row.index), key, func() {
		_, found, err := p.t.Tx.Get(string(row.index), key)
		p.t.Fail(err)
		if !found {
			step()
		}
	})
}

func (p *prefetcher) flush() {
	for table, keys := range p.keys {
		p.t.Fail(p.t.Tx.Expect(table, keys))
	}
	for _, step := range p.steps {
		if p.t.Err == nil {
			step()
		}
	}
	clear(p.keys)
	p.steps = nil
}
