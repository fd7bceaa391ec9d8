package expiry

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/testenv"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const (
	quota       = 10_000
	fileSeconds = 10 // how long each file plays
)

// A testStore is a real store with a policy of eviction, on a clock that the test moves.
type testStore struct {
	*storage.Store
	t     *testing.T
	dir   string
	clock atomic.Int64 // Unix seconds
}

func newTestStore(t *testing.T, eviction Policy) *testStore {
	s := &testStore{t: t, dir: t.TempDir()}
	s.clock.Store(1_800_000_000)
	store, err := storage.Open(storage.Options{
		Dir:     s.dir,
		KeyFile: filepath.Join(s.dir, "key"),
		Create:  true,
		Policy:  eviction,
		Now:     s.now,
		Log:     slog.New(slog.DiscardHandler),
	})
	testenv.Check(t, err)
	t.Cleanup(func() { store.Close() })
	s.Store = store
	return s
}

func (s *testStore) now() time.Time {
	return time.Unix(s.clock.Load(), 0)
}

func sizeOf(file int) int {
	return 1000 + file%4*1000
}

func contentOf(file int) []byte {
	return testenv.WAV(sizeOf(file), byte(file))
}

// send commits a numbered file for two recipients. The file is named after the holder.
func (s *testStore) send(
	holder, owner string, file int, lifetime time.Duration, holds ...storage.Keeper,
) storage.Grant {
	upload, err := s.NewUpload()
	testenv.Check(s.t, err)
	upload.Write(contentOf(file))
	testenv.Check(s.t, upload.Close())

	terms := policy.Lasting(s.now(), lifetime)
	grants, err := s.Commit(storage.Batch{
		Holder: holder,
		Files:  []storage.File{{Upload: upload, Name: holder, Duration: fileSeconds * time.Second}},
		Shares: []storage.Share{{
			Account:    storage.Account{Owner: owner},
			Quota:      quota,
			Expires:    terms.Expires,
			RemindAt:   terms.RemindAt,
			Recipients: []string{"b@x", "c@x"},
			Keepers:    holds,
		}},
	})
	testenv.Check(s.t, err)
	return grants[0]
}

func (s *testStore) link(token crypto.Token) *storage.Link {
	link, err := s.Resolve(token)
	testenv.Check(s.t, err)
	return link
}

func (s *testStore) countBlobs() int {
	files, _ := filepath.Glob(s.dir + "/media/*/*")
	return len(files)
}

func TestConcurrentSendersCannotOvershoot(t *testing.T) {
	s := newTestStore(t, Policy{})
	var senders sync.WaitGroup
	var granted atomic.Int32
	for i := range 20 {
		senders.Go(func() {
			file := 4*i + 2 // of 3000 bytes
			if s.send(fmt.Sprint(i), "a@x", file, time.Hour).Full == nil {
				granted.Add(1)
			}
		})
	}
	senders.Wait()

	const want = quota / 3000
	if granted.Load() != want || s.countBlobs() != want {
		t.Errorf("%d were granted, and %d files stored", granted.Load(), s.countBlobs())
	}
}

func TestOneReminderForWhatWasNeverPlayed(t *testing.T) {
	s := newTestStore(t, Policy{})
	var told []string
	sweeper := &Sweeper{Store: s.Store, Remind: func(owner string, unplayed []storage.Entry) error {
		for _, e := range unplayed {
			told = append(told, owner+" "+e.Name)
		}
		return nil
	}}
	opened := s.send("only-opened", "a@x", 0, 30*units.Day)
	s.Record(s.link(opened.Tokens[0][0]), storage.Access{Opened: 3})
	begun := s.send("begun", "a@x", 1, 30*units.Day)
	s.Record(s.link(begun.Tokens[0][0]), storage.Access{Played: []storage.Range{{0, 1}}})

	const reminderDay = 27
	for day := range 33 {
		testenv.Check(t, sweeper.sweep())
		if want := min(1, day/reminderDay); len(told) != want {
			t.Fatalf("day %d: %q", day, told)
		}
		s.clock.Add(24 * 3600)
	}
	if !strings.HasPrefix(told[0], "a@x only-opened") {
		t.Errorf("got %q", told)
	}
}
