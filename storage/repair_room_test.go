package storage

import (
	"testing"

	"cmmail/internal/store/catalog"
)

func TestARepairEvictsNothingThatALostSendingMayShare(t *testing.T) {
	f := newEvictingFixture(t)
	f.send("", clip, expiredShare("a"))
	expendable, err := f.Expendable(1)
	f.check(err)
	s := expendable[0]

	for _, lost := range [][]string{
		{string(sendingTable)},
		{string(mediaUses)},
		{string(sendingTable), string(mediaUses)},
	} {
		records := salvagedRecords{
			sendings: map[string]Sending{s.ID: s},
			uses:     map[string][]string{s.MediaID: {s.ID}},
			loss:     catalog.Loss{Tables: lost},
		}
		if evicts := len(f.chooseSalvaged(records, 1)) > 0; evicts != (len(lost) == 1) {
			t.Errorf("with records of %v lost, it evicts: %t", lost, evicts)
		}
	}
}
