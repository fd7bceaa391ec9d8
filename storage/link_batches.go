package storage

// The catalog has one writer at a time, and a mail can have 100,000 links. So work on links is cut
// into transactions, between which other mail gets its turn.
const (
	// linksPerBatch is about how many links one transaction reads or changes.
	linksPerBatch = 2 * batchSize
	// sendingCost is how many links cost as much as one sending with its indexes.
	sendingCost = 4
)

// firstBatch returns as many of the first sendings as one transaction should work on, with their
// links. That is at least one.
func (t *txn) firstBatch(sendings []string) []string {
	cost := 0
	for i := 1; i < len(sendings); i++ {
		cost += sendingCost + len(sendingLinks.Under(t, sendings[i-1]))
		if cost >= linksPerBatch {
			return sendings[:i]
		}
	}
	return sendings
}
