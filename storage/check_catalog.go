package storage

import (
	"slices"

	"cmmail/internal/store/catalog"
)

// checkSendingIndexes compares the indexes of sendings with the sendings, in both directions.
func (t *txn) checkSendingIndexes(report reportFunc) {
	rows := t.newPrefetcher()
	defer rows.flush()
	sendingTable.Each(t, "", func(id string, s Sending) bool {
		for _, row := range s.indexRows() {
			rows.ifMissing(row, func() { report("sending %s is missing from the index %s", id, row.index) })
		}
		return true
	})

	for _, index := range sendingIndexes {
		index.Scan(t, nil, func(tuple []string) bool {
			rows.withRow(string(sendingTable), tuple[len(tuple)-1], func() {
				if !t.isIndexRow(indexRow{index: index, tuple: tuple}) {
					report("the index %s has the stray entry %q", index, tuple)
				}
			})
			return true
		})
	}
}

func (t *txn) checkUsage(report reportFunc) {
	differences := t.trueUsage()
	usageTable.Each(t, "", func(account string, charged int64) bool {
		differences[account] -= charged
		return true
	})
	for account, difference := range differences {
		if difference != 0 {
			report("the usage of %s is off by %d bytes", account, difference)
		}
	}
}

// checkMediaIndexes finds unused media, and compares the index of unconverted media with the media.
func (t *txn) checkMediaIndexes(report reportFunc) {
	mediaTable.Each(t, "", func(id string, m mediaRecord) bool {
		if !mediaUses.Has(t, id) {
			report("media %s belongs to no sending", id)
		}
		if job := m.job(); job != nil && !unconverted.Has(t, job...) {
			report("media %s is missing from the index %s", id, unconverted)
		}
		return true
	})

	unconverted.Scan(t, nil, func(job []string) bool {
		if !t.isJob(job) {
			report("the index %s has the stray entry %q", unconverted, job)
		}
		return true
	})
}

// checkReferences finds missing records, which only a backup can bring back.
func (t *txn) checkReferences(report reportFunc) {
	rows := t.newPrefetcher()
	defer rows.flush()
	sendingTable.Each(t, "", func(id string, s Sending) bool {
		rows.withRow(string(mediaTable), s.MediaID, func() {
			if _, found := mediaTable.Get(t, s.MediaID); !found && !s.Freed {
				report("the media record of sending %s is missing", id)
			}
		})
		return true
	})

	sendingLinks.Scan(t, nil, func(tuple []string) bool {
		sending := tuple[0]
		ref := linkRef{id: tuple[1], tokenHash: tuple[2]}
		rows.withRow(string(linkTable), ref.tokenHash, func() {
			if link, _ := linkTable.Get(t, ref.tokenHash); link.Sending != sending {
				report("link %s of sending %s is missing", ref.id, sending)
			}
		})
		return true
	})
}

// trueUsage computes each account's usage from the sendings. An account pays for a media once.
func (t *txn) trueUsage() map[string]int64 {
	type holding struct{ account, media string }

	usage := map[string]int64{}
	counted := map[holding]bool{}
	sendingTable.Each(t, "", func(_ string, s Sending) bool {
		h := holding{account: s.key(), media: s.MediaID}
		if !s.Freed && !counted[h] {
			counted[h] = true
			usage[h.account] += s.Size
		}
		return true
	})
	return usage
}

// rebuildIndexes corrects everything that follows from the sendings and the media. Media that no
// sending uses gets one, because its sendings may have been lost.
func (t *txn) rebuildIndexes() {
	for _, index := range sendingIndexes {
		t.pruneIndex(index, func(tuple []string) bool { return t.isIndexRow(indexRow{index: index, tuple: tuple}) })
	}
	sendingTable.Each(t, "", func(_ string, s Sending) bool {
		for _, row := range s.indexRows() {
			if !row.index.Has(t, row.tuple...) {
				row.index.Add(t, row.tuple...)
			}
		}
		return true
	})

	for _, id := range mediaTable.KeysUnder(t, "") {
		if !mediaUses.Has(t, id) && t.adoptMedia(id, Account{}).ID == "" {
			t.dropParts(id)
		}
	}
	t.pruneIndex(unconverted, t.isJob)
	mediaTable.Each(t, "", func(_ string, m mediaRecord) bool {
		if job := m.job(); job != nil {
			unconverted.Add(t, job...)
		}
		return true
	})

	t.clearTables(string(usageTable))
	for account, used := range t.trueUsage() {
		t.charge(account, used)
	}
}

// pruneIndex removes the tuples that do not belong in an index.
func (t *txn) pruneIndex(index catalog.Index, belongs func(tuple []string) bool) {
	var strays [][]string
	index.Scan(t, nil, func(tuple []string) bool {
		if !belongs(tuple) {
			strays = append(strays, tuple)
		}
		return true
	})
	for _, tuple := range strays {
		index.Remove(t, tuple...)
	}
}

// isIndexRow reports whether a sending should have an index entry.
func (t *txn) isIndexRow(row indexRow) bool {
	s, found := sendingTable.Get(t, row.tuple[len(row.tuple)-1])
	return found && slices.ContainsFunc(s.indexRows(), row.equal)
}

// isJob reports whether a tuple belongs in the index of unconverted media.
func (t *txn) isJob(job []string) bool {
	m, found := mediaTable.Get(t, job[len(job)-1])
	return found && slices.Equal(m.job(), job)
}
