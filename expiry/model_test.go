package expiry

import (
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// A world is a real store on a clock of the test's own.
type world struct {
	*storage.Store
	t     *testing.T
	dir   string
	clock atomic.Int64
}

func (w *world) now() time.Time { return time.Unix(w.clock.Load(), 0) }

func (w *world) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func newWorld(t *testing.T, policy Policy) *world {
	w := &world{t: t, dir: t.TempDir()}
	w.clock.Store(1_800_000_000)
	store, err := storage.Open(storage.Options{
		Dir: w.dir, KeyFile: filepath.Join(w.dir, "key"), Create: true, Policy: policy, Now: w.now, Log: slog.New(slog.DiscardHandler),
	})
	w.check(err)
	w.Store = store
	t.Cleanup(func() { store.Close() })
	return w
}

const quota = 10_000

func sizeOf(file int) int { return 1000 + file%4*1000 }

func (w *world) send(holder, owner string, file int, lifetime time.Duration) storage.Grant {
	u, err := w.NewUpload()
	w.check(err)
	u.Write(testenv.WAV(sizeOf(file), byte(file)))
	w.check(u.Close())
	terms := policy.Lasting(w.now(), lifetime)
	grants, err := w.Commit(storage.Batch{
		Holder: holder, Files: []storage.File{{Upload: u, Name: holder, Duration: 10 * time.Second}},
		Shares: []storage.Share{{Account: storage.Account{Owner: owner}, Quota: quota, Expires: terms.Expires, RemindAt: terms.RemindAt, Recipients: []string{"b@x", "c@x"}}},
	})
	w.check(err)
	return grants[0]
}

func (w *world) link(token crypto.Token) *storage.Link {
	link, err := w.Resolve(token)
	w.check(err)
	return link
}

// A promise is the model of one sending.
type promise struct {
	id, owner string
	file      int
	tokens    [2]crypto.Token
	played    [2]float64
	expires   time.Time
	holder    string
	stream    io.Closer
	deleted   bool // and waiting for its holder
}

func (p *promise) rank() int {
	switch p.played {
	case [2]float64{10, 10}:
		return 0
	case [2]float64{}:
		return 2
	}
	return 1
}

// A model does by brute force what the store does with indexes.
type model []*promise

func (m model) used(owner string) (bytes int) {
	files := map[int]bool{}
	for _, p := range m {
		if p.owner == owner && !files[p.file] {
			bytes, files[p.file] = bytes+sizeOf(p.file), true
		}
	}
	return bytes
}

func (m model) sharers(of *promise) model {
	return slices.DeleteFunc(slices.Clone(m), func(p *promise) bool { return p.owner != of.owner || p.file != of.file })
}

// makeRoom returns the model after the evictions that a new file needs, or false.
func (m model) makeRoom(owner string, file int, now time.Time, byRank bool) (model, bool) {
	if len(m.sharers(&promise{owner: owner, file: file})) > 0 {
		return m, true
	}
	queue := slices.DeleteFunc(slices.Clone(m), func(p *promise) bool {
		return p.owner != owner || p.expires.After(now) || p.holder != "" || slices.ContainsFunc(m.sharers(p), func(s *promise) bool { return s.stream != nil })
	})
	if byRank {
		slices.SortStableFunc(queue, func(a, b *promise) int { return a.rank() - b.rank() })
	}
	left := slices.Clone(m)
	for i := 0; left.used(owner)+sizeOf(file) > quota; i++ {
		if i == len(queue) {
			return m, false
		}
		if group := m.sharers(queue[i]); !slices.ContainsFunc(group, func(p *promise) bool { return !slices.Contains(queue[:i+1], p) }) {
			left = slices.DeleteFunc(left, func(p *promise) bool { return slices.Contains(group, p) })
		}
	}
	return left, true
}

func TestStoreAgreesWithAModel(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			policy := Policy{IgnoreStatistics: seed == 3}
			w, r := newWorld(t, policy), rand.New(rand.NewPCG(seed, 0))
			var m, ever model
			refused, evicted := 0, 0
			for step := range 400 {
				p := &promise{}
				if len(m) > 0 {
					p = m[r.IntN(len(m))]
				}
				switch action := r.IntN(20); {
				case action < 7 || len(m) == 0:
					p = &promise{owner: []string{"a@x", "z@x"}[r.IntN(2)], file: r.IntN(12), holder: fmt.Sprint(step)}
					lifetime := time.Duration(r.IntN(4)) * time.Hour
					after, fits := m.makeRoom(p.owner, p.file, w.now(), policy.ByRank())
					grant := w.send(p.holder, p.owner, p.file, lifetime)
					if fits != (grant.Full == nil) {
						t.Fatalf("step %d: the model says that it fits: %v", step, fits)
					}
					if !fits {
						refused++
						break
					}
					p.id, p.tokens, p.expires = grant.Sendings[0], [2]crypto.Token{grant.Tokens[0][0], grant.Tokens[1][0]}, w.now().Add(lifetime)
					evicted += len(m) - len(after)
					m, ever = slices.Concat(after, model{p}), append(ever, p)
					if r.IntN(5) > 0 {
						w.check(w.Release(p.holder))
						p.holder = ""
					}
				case action < 9 && p.holder != "":
					w.check(w.Release(p.holder))
					p.holder = ""
				case action < 13 && !p.deleted:
					who, seconds := r.IntN(2), []float64{3, 10, 10}[r.IntN(3)]
					w.Record(w.link(p.tokens[who]), storage.Access{Played: []storage.Range{{0, seconds}}})
					p.played[who] = max(p.played[who], seconds)
				case action < 15 && p.stream != nil:
					p.stream.Close()
					p.stream = nil
				case action == 14 && !p.deleted:
					stream, err := w.Open(w.link(p.tokens[0]))
					w.check(err)
					p.stream = stream
				case action == 15 && !p.deleted && p.stream == nil:
					w.check(w.Delete(p.id))
					p.deleted = true
				case action == 16 && !p.deleted:
					p.expires = p.expires.Add(2 * time.Hour)
					w.check(w.Extend(p.id, p.expires, time.Time{}))
				default:
					w.clock.Add(int64(r.IntN(4*3600) - 3600)) // backwards too
					if r.IntN(2) == 0 {
						w.check(w.Expire())
					}
				}
				m = slices.DeleteFunc(m, func(p *promise) bool { return p.deleted && p.holder == "" })
				w.agrees(step, m, ever)
			}
			faults, err := w.Check(false, func(int64, int64) error { return nil })
			if err != nil || len(faults) > 0 || refused < 5 || evicted < 5 {
				t.Errorf("%d refused and %d evicted; check says %v, %v", refused, evicted, faults, err)
			}
		})
	}
}

func (w *world) agrees(step int, m, ever model) {
	w.t.Helper()
	blobs := map[string]bool{}
	for _, p := range m {
		blobs[fmt.Sprint(p.owner, p.file)] = true
		if step%50 == 49 { // opening is slow, and lost media stays lost
			r, err := w.OpenSending(p.id)
			w.check(err)
			r.Close()
		}
	}
	for _, p := range ever[max(0, len(ever)-20):] {
		if works, want := w.link(p.tokens[1]).Ended == "", slices.Contains(m, p) && !p.deleted; works != want {
			w.t.Fatalf("step %d: the link of %+v works: %v", step, p, works)
		}
	}
	usage, err := w.Usage()
	w.check(err)
	for _, u := range usage {
		if u.Bytes > quota || u.Bytes != int64(m.used(u.Owner)) {
			w.t.Fatalf("step %d: %s uses %d, and in the model %d", step, u.Owner, u.Bytes, m.used(u.Owner))
		}
	}
	if files, _ := filepath.Glob(w.dir + "/media/*/*"); len(files) != len(blobs) {
		w.t.Fatalf("step %d: %d blobs for %d media", step, len(files), len(blobs))
	}
}

func TestConcurrentSendersCannotOvershoot(t *testing.T) {
	w := newWorld(t, Policy{})
	var senders sync.WaitGroup
	var granted atomic.Int32
	for i := range 20 {
		senders.Go(func() {
			if w.send(fmt.Sprint(i), "a@x", 4*i+2, time.Hour).Full == nil {
				granted.Add(1)
			}
		})
	}
	senders.Wait()
	if files, _ := filepath.Glob(w.dir + "/media/*/*"); granted.Load() != quota/3000 || len(files) != quota/3000 {
		t.Errorf("%d were granted, and %d files stored", granted.Load(), len(files))
	}
}

func TestOneReminderForWhatWasNeverPlayed(t *testing.T) {
	w := newWorld(t, Policy{})
	var told []string
	sweeper := &Sweeper{Store: w.Store, Remind: func(owner string, unplayed []storage.Entry) error {
		for _, e := range unplayed {
			told = append(told, owner+" "+e.Name)
		}
		return nil
	}}
	month := 30 * 24 * time.Hour
	w.Record(w.link(w.send("only-opened", "a@x", 0, month).Tokens[0][0]), storage.Access{Opened: 3})
	w.Record(w.link(w.send("begun", "a@x", 1, month).Tokens[0][0]), storage.Access{Played: []storage.Range{{0, 1}}})
	for day := range 33 {
		w.check(sweeper.sweep())
		if want := min(1, day/27); len(told) != want {
			t.Fatalf("day %d: %q", day, told)
		}
		w.clock.Add(24 * 3600)
	}
	if !strings.HasPrefix(told[0], "a@x only-opened") {
		t.Errorf("got %q", told)
	}
}
