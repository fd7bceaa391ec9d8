package storage

import (
	"reflect"
	"testing"
	"time"

	"cmmail/internal/store/tables"
)

func TestWithoutStatisticsNothingNamesTheLinkAndTheStreamIsStillSafe(t *testing.T) {
	t.Parallel()
	opts := embedded.options(t)
	opts.Policy = oldestFirst{}
	f := openFixture(t, opts)
	s := expiredShare("a")
	s.NoStatistics = true
	link := f.link(f.send("", clip, s))

	f.Record(link, Access{Opened: 1, Downloads: 1, Played: []Range{{0, 1}}})
	f.Playing(link, time.Minute)
	f.Playing(link, 0) // Another viewer may still be playing.
	if got := f.entries()[0].Links[0].Access; !reflect.DeepEqual(got, Access{}) {
		t.Errorf("the store has recorded %+v", got)
	}
	if _, found := f.viewers.all[link.ID()]; found {
		t.Error("the link is among the viewers")
	}

	if f.evictAll() != 0 {
		t.Error("the media was evicted while it played")
	}
	f.advanceClock(2 * time.Minute)
	if f.evictAll() != 1 {
		t.Error("the media is kept for ever")
	}
}

func TestARepairFromTheQueueKeepsTheTermsOfALink(t *testing.T) {
	t.Parallel()
	f := newMemoryFixture(t)
	file := f.queue(ForAnyone)
	file.Sending.ReplyTo = "a"
	for i := range file.Links {
		file.Links[i].WrittenAs = "team"
		file.Links[i].Share = &Share{Account: Account{Owner: "a"}, NoStatistics: true, FixedExpiry: true, NoReplies: true}
	}
	f.loseWhileQueued(file, tables.Links, tables.Sendings)

	link := f.link(file.Links[1].Token)
	if link.WrittenAs != "team" || !link.Sending.NoStatistics || !link.Sending.FixedExpiry ||
		link.Sending.ReplyTo != "" {
		t.Errorf("got %+v", link)
	}
}

func TestAClipSaysWhetherItsAuthorIsOnlyClaimed(t *testing.T) {
	t.Parallel()
	f := newMemoryFixture(t)
	incoming := share("b", "b")
	incoming.Received = true
	reply := f.send("", clip, share("c", "d"))
	f.check(f.MakeReply(f.link(reply), []Clip{
		{},
		{Link: f.link(f.send("", clip, share("a", "b")))},
		{Link: f.link(f.send("", clip, incoming))},
		{URL: "https://far.test/cm/link"},
	}))

	clips, err := f.Clips(f.link(reply))
	f.check(err)
	for i, want := range []bool{false, false, true, true} {
		if clips[i].Unverified != want {
			t.Errorf("clip %d: got %+v", i, clips[i])
		}
	}
}
