package storage

import (
	"errors"
	"testing"
	"time"
)

func TestDiskFloor(t *testing.T) {
	const minFree = 1_000_000
	clipSize := int64(len(clip))

	opts := embedded.options(t)
	opts.Policy = oldestFirst{}
	opts.MinFree = minFree
	f := openFixture(t, opts)
	capacity := int64(3) // how many files fit above the minimum
	f.freeDisk = func() (int64, error) {
		return minFree + (capacity-int64(len(f.files())))*clipSize, nil
	}

	f.check(f.tryCommit(expiringShare("live", time.Hour)))
	f.check(f.tryCommit(expiredShare("old")))
	f.check(f.tryCommit(expiredShare("newer")))
	f.check(f.tryCommit(expiringShare("fourth", time.Hour)))
	if e := f.entries(); len(e) != 3 || e[1].Owner != "newer" {
		t.Fatalf("left: %+v", e)
	}

	// A file that its quota refuses takes room for a moment, and nothing is evicted for that.
	tight := share("tight", "b")
	tight.Quota = 1
	arriving := f.file("tight", clip)
	f.check(f.checkRoomForUploads())
	f.check(f.KeepDiskFloor())
	g, err := f.Commit(Batch{Files: []File{arriving}, Shares: []Share{tight}})
	if err != nil || g[0].Full == nil || len(f.entries()) != 3 {
		t.Fatalf("got %+v, %v, leaving %d sendings", g, err, len(f.entries()))
	}

	capacity = 1
	err = f.tryCommit(expiringShare("fifth", time.Hour))
	if !errors.Is(err, ErrDiskFull) || len(f.entries()) != 3 || len(f.files()) != 3 {
		t.Errorf("got %v, with %d files", err, len(f.files()))
	}

	// A file that the owner has already takes no more room.
	f.check(f.tryCommit(expiringShare("live", time.Hour)))
}

func TestNextRank(t *testing.T) {
	cases := []struct {
		heads  [Ranks]string
		byRank bool
		want   int
	}{
		{heads: [Ranks]string{"3", "2", "1"}, byRank: true, want: 0},
		{heads: [Ranks]string{"", "2", "1"}, byRank: true, want: 1},
		{heads: [Ranks]string{"3", "1", "2"}, want: 1},
		{heads: [Ranks]string{"", "", "9"}, want: 2},
	}
	for _, c := range cases {
		if got, found := nextRank(c.heads, c.byRank); !found || got != c.want {
			t.Errorf("%q, by rank %t: got %d, %t", c.heads, c.byRank, got, found)
		}
	}
	if _, found := nextRank([Ranks]string{}, true); found {
		t.Error("an empty queue has a head")
	}
}

func TestAMailboxHoldKeepsMediaAndItsWatchersNotes(t *testing.T) {
	f := newFixture(t)
	s := expiredShare("a")
	s.Keepers = []Keeper{{User: "b", Mark: "mark"}}
	f.send("", clip, s)
	firstHold := func() Keeper {
		holds, err := f.NextKeepers("")
		f.check(err)
		return holds[0]
	}

	seen := Sighting{Folder: "Archive", Validity: 7, InboxValidity: 9}
	hold := firstHold()
	hold.Seen = &seen
	f.check(f.SaveKeeper(hold))
	if got := firstHold(); *got.Seen != seen || f.evictAll() != 0 {
		t.Fatalf("got %+v, or held media was evicted", got)
	}

	f.check(f.DropKeeper(hold, false))
	if f.evictAll() != 1 {
		t.Error("the media is still held")
	}
}

func TestPlayingMediaIsNotEvicted(t *testing.T) {
	f := newFixture(t)
	f.Playing(f.link(f.send("", clip, expiredShare("a"))), time.Minute)
	if f.evictAll() != 0 {
		t.Fatal("it was evicted while it played")
	}
	f.advanceClock(time.Minute)
	if f.evictAll() != 1 {
		t.Error("it stays after the player has gone")
	}
}
