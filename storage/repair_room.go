package storage

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/disk"
)

// makeRoomForRepair keeps a second catalog file from taking the room that mail needs. A full disk is
// mostly expendable media, which nothing else can evict while the catalog is damaged. So this deletes
// the blobs of such sendings as it must, and returns them for [txn.recordEvictions].
func (s *Store) makeRoomForRepair(plan catalog.RepairPlan) ([]Sending, error) {
	if s.shared() {
		return nil, nil
	}
	info, err := os.Stat(s.opts.catalogFile())
	if err != nil {
		return nil, err
	}
	free, err := disk.Free(s.opts.Dir)
	if err != nil {
		return nil, err
	}
	need := info.Size() + min(free, s.opts.MinFree)/2 - free
	if need <= 0 {
		return nil, nil
	}

	records := salvagedRecords{sendings: map[string]Sending{}, uses: map[string][]string{}}
	records.loss, err = catalog.Readable(s.db, plan, records.add)
	if err != nil {
		return nil, err
	}
	victims := s.chooseSalvaged(records, need)
	if len(victims) == 0 {
		return nil, fmt.Errorf("it writes a new file, and too little can be evicted, so free another %d MB in %s",
			need/1e6+1, s.opts.Dir)
	}

	var originals []string
	for _, victim := range victims {
		originals = append(originals, victim.MediaID)
	}
	_, err = s.removeBlobs(originals)
	return victims, err
}

// salvagedRecords are the sendings that still read in a damaged catalog.
type salvagedRecords struct {
	sendings map[string]Sending
	// uses has the ids of each media's sendings, as the index mediaUses lists them.
	uses map[string][]string
	loss catalog.Loss
}

func (r salvagedRecords) add(table string, key, value []byte) {
	switch table {
	case string(sendingTable):
		var s Sending
		_, isKnown := r.sendings[string(key)]
		if !isKnown && json.Unmarshal(value, &s) == nil {
			r.sendings[string(key)] = s
		}
	case string(mediaUses):
		media, rest, _ := strings.Cut(string(key), catalog.Separator)
		r.uses[media] = append(r.uses[media], strings.TrimSuffix(rest, catalog.Separator))
	}
}

// chooseSalvaged lets a media go only if the records and the index agree on which sendings use it.
func (s *Store) chooseSalvaged(r salvagedRecords, need int64) []Sending {
	policy := s.opts.Policy
	if policy == nil || !s.isOnSpoolDisk(s.blobs) {
		return nil
	}
	if r.loss.Has(string(sendingTable)) && r.loss.Has(string(mediaUses)) {
		return nil // A live sending that is gone from both may share any media.
	}

	var queue []Sending
	sharers := map[string][]string{} // by media id
	for id, sending := range r.sendings {
		if !sending.Freed {
			sharers[sending.MediaID] = append(sharers[sending.MediaID], id)
		}
		if sending.isExpendable(s.now()) && slices.Contains(r.uses[sending.MediaID], id) {
			queue = append(queue, sending)
		}
	}
	slices.SortFunc(queue, func(a, b Sending) int {
		if policy.ByRank() && a.Rank != b.Rank {
			return a.Rank - b.Rank
		}
		return cmp.Compare(a.ID, b.ID)
	})

	return policy.Choose(need, func(yield func(Candidate) bool) {
		for _, sending := range queue {
			// A repair that was interrupted may have deleted the blob already.
			if _, err := s.blobs.Stat(blobName(sending.MediaID)); err != nil {
				continue
			}
			all := slices.Concat(sharers[sending.MediaID], r.uses[sending.MediaID])
			slices.Sort(all)
			if !yield(Candidate{Sending: sending, Sharers: len(slices.Compact(all))}) {
				return
			}
		}
	})
}

// recordEvictions ends the sendings whose blobs have made room for a repair, and returns a note if
// there are any.
func (t *txn) recordEvictions(victims []Sending) []string {
	if len(victims) == 0 {
		return nil
	}
	for _, victim := range victims {
		if sending, found := t.activeSending(victim.ID); found {
			t.endSending(sending, Evicted)
		}
	}
	return []string{fmt.Sprintf("the disk was full, so these expendable sendings were evicted: %v", idsOf(victims))}
}
