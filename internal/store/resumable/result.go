package resumable

import (
	"slices"

	"cmmail/crypto"
)

// An upload that has been used can leave a result, for a client that has lost the answer and asks again. The result
// takes the upload's place for its [Lifetime], encrypted under its token. Results are few and small, because the
// records of a pool are read together.
const (
	maxResultsPerScope = 16
	maxResultSize      = 16 << 10
)

// KeepResult sets the result that the upload leaves when [Assemble] ends it. One that is too large is not kept.
func (u *Upload) KeepResult(result string) {
	if len(result) <= maxResultSize {
		u.result = result
	}
}

// Result returns what an upload has left, or "".
func Result(store Store, pool Pool, scope string, token crypto.Token) (string, error) {
	var result []byte
	err := store.View(func(t Txn) {
		rec, _ := uploadTable.Get(t, pool.keyPrefix()+token.ID())
		if !rec.hasEnded() || rec.Scope != scope {
			return
		}
		opened, err := token.Open(rec.Result)
		t.Fail(err)
		result = opened
	})
	return string(result), err
}

// putResult stores the result of an upload that was just dropped. It may replace the oldest result of the scope.
func (u *Upload) putResult(t Txn, scope string) {
	pool := uploadTable.All(t, u.pool.keyPrefix())
	var earlier []string
	for key, rec := range pool {
		if rec.hasEnded() && rec.Scope == scope {
			earlier = append(earlier, key)
		}
	}
	if len(earlier) >= maxResultsPerScope {
		drop(t, slices.MinFunc(earlier, func(a, b string) int { return pool[a].Used.Compare(pool[b].Used) }))
	}
	uploadTable.Put(t, u.tableKey(), record{Scope: scope, Used: t.Now.UTC(), Result: u.token.Seal([]byte(u.result))})
}
