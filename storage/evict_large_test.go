package storage

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"cmmail/crypto"
)

// sendToCrowds stores two expired files, each with as many links as one transaction takes. It returns
// a link to each.
func (f *fixture) sendToCrowds(owner string) (tokens []crypto.Token) {
	for n := range byte(2) {
		s := expiredShare(owner)
		s.Recipients = slices.Repeat([]string{"b"}, linksPerBatch)
		tokens = append(tokens, f.send("", append(slices.Clone(clip), n), s))
	}
	return tokens
}

func TestALargeEvictionTakesSeveralTransactions(t *testing.T) {
	t.Parallel()
	for _, forQuota := range []bool{false, true} {
		f := newEvictingFixture(t)
		f.stopBackground()
		old := f.sendToCrowds("a")

		err := f.update(func(t *txn) { t.makeRoom(everyone, int64(len(clip))+2, spareNone) })
		if _, isLarge := errors.AsType[*largeEviction](err); !isLarge {
			t.Fatal("in one transaction:", err)
		}

		content := slices.Concat(clip, clip)
		s := share("a", "b")
		if forQuota {
			s.Quota = int64(len(content))
		} else {
			// The disk has room for one file.
			f.freeDisk = func() (int64, error) { return int64((1 - len(f.list(mediaFolder))) * len(clip)), nil }
		}
		token := f.send("", content, s)
		if !bytes.Equal(f.read(token), content) || len(f.entries()) != 1 || len(f.faults()) > 0 {
			t.Errorf("for the quota %t: %d sendings are left, with %v", forQuota, len(f.entries()), f.faults())
		}
		if f.link(old[0]).Ended != Evicted || f.link(old[1]).Ended != Evicted {
			t.Errorf("for the quota %t: the old links work", forQuota)
		}
	}
}

func TestALargeEvictionSparesWhatIsNeededAgain(t *testing.T) {
	f := newEvictingFixture(t)
	extended := f.send("", clip, expiredShare("a"))
	playing := f.send("", clip, expiredShare("b"))
	f.send("", clip, expiredShare("c"))
	victims, err := f.chooseVictims(everyone, int64(3*len(clip)), spareNone)
	f.check(err)

	f.check(f.Extend(f.link(extended).Sending.ID, time.Now().Add(time.Hour), time.Time{}))
	f.Playing(f.link(playing), time.Minute)
	f.check(f.evictInBatches(victims))
	if left := f.entries(); len(left) != 2 || left[0].Owner != "a" || left[1].Owner != "b" {
		t.Errorf("left: %+v", left)
	}
}

func TestNothingOfALongQueueGoesUnlessItIsEnough(t *testing.T) {
	opts := embedded.options(t)
	opts.Policy = oldestFirst{}
	opts.MinFree = 1
	f := openFixture(t, opts)
	f.fillForEviction(batchSize+1, 1)
	if err := f.tryCommit(share("new", "b")); !errors.Is(err, ErrDiskFull) || len(f.entries()) != batchSize+1 {
		t.Errorf("got %v, leaving %d sendings", err, len(f.entries()))
	}
}

// Some file systems, such as ZFS, count the room of a deleted file as free only seconds later.
func TestALargeEvictionIsNotRepeatedWhileFreeDiskLags(t *testing.T) {
	t.Parallel()
	f := newEvictingFixture(t)
	f.stopBackground()
	f.sendToCrowds("a")
	spared := f.send("", slices.Concat(clip, clip, clip), expiredShare("c"))

	f.freeDisk = func() (int64, error) { return -2 * int64(len(clip)), nil }
	f.check(f.KeepDiskFloor())
	if f.link(spared).Ended != "" || len(f.entries()) != 1 {
		t.Errorf("%d sendings are left", len(f.entries()))
	}
}
