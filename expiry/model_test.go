package expiry

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// A modelSending is the model of one sending to two recipients.
type modelSending struct {
	id      string
	owner   string
	file    int
	tokens  [2]crypto.Token
	played  [2]float64 // seconds
	expires time.Time
	holder  string
	stream  io.Closer // set while its media is being read
	deleted bool      // and waiting for its holder
}

func (s *modelSending) rank() int {
	switch s.played {
	case [2]float64{fileSeconds, fileSeconds}:
		return Finished
	case [2]float64{}:
		return Unplayed
	}
	return Begun
}

// A model does by brute force what the store does with indexes. Its sendings are oldest first.
type model []*modelSending

func (m model) filter(keep func(*modelSending) bool) model {
	var kept model
	for _, s := range m {
		if keep(s) {
			kept = append(kept, s)
		}
	}
	return kept
}

func (m model) without(others model) model {
	return m.filter(func(s *modelSending) bool { return !slices.Contains(others, s) })
}

// sharers returns an owner's sendings of one file.
func (m model) sharers(owner string, file int) model {
	return m.filter(func(s *modelSending) bool { return s.owner == owner && s.file == file })
}

// used returns the bytes that count against an owner's quota.
func (m model) used(owner string) int {
	bytes := 0
	counted := map[int]bool{}
	for _, s := range m {
		if s.owner == owner && !counted[s.file] {
			bytes += sizeOf(s.file)
			counted[s.file] = true
		}
	}
	return bytes
}

func (m model) isStreaming(owner string, file int) bool {
	return slices.ContainsFunc(m.sharers(owner, file), func(s *modelSending) bool { return s.stream != nil })
}

// makeRoom returns the model after the evictions that a new file needs, or false.
func (m model) makeRoom(owner string, file int, now time.Time, byRank bool) (model, bool) {
	if len(m.sharers(owner, file)) > 0 {
		return m, true
	}
	queue := m.filter(func(s *modelSending) bool {
		return s.owner == owner && !s.expires.After(now) && s.holder == "" && !m.isStreaming(owner, s.file)
	})
	if byRank {
		slices.SortStableFunc(queue, func(a, b *modelSending) int { return a.rank() - b.rank() })
	}

	left := m
	for i := 0; left.used(owner)+sizeOf(file) > quota; i++ {
		if i == len(queue) {
			return m, false
		}
		// A file is evicted once all its sendings have had their turn.
		sharers := m.sharers(owner, queue[i].file)
		if len(sharers.without(queue[:i+1])) == 0 {
			left = left.without(sharers)
		}
	}
	return left, true
}

// A simulation does the same random things to a store and to a model.
type simulation struct {
	t      *testing.T
	store  *testStore
	policy Policy
	random *rand.Rand

	step    int
	model   model
	ever    model // every sending that was accepted
	refused int
	evicted int
}

func TestStoreAgreesWithAModel(t *testing.T) {
	if testing.Short() {
		t.Skip("it makes over a thousand commits")
	}
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			eviction := Policy{IgnoreStatistics: seed == 3}
			sim := &simulation{
				t:      t,
				store:  newTestStore(t, eviction),
				policy: eviction,
				random: rand.New(rand.NewPCG(seed, 0)),
			}
			for ; sim.step < 400; sim.step++ {
				sim.act()
				sim.model = sim.model.filter(func(s *modelSending) bool { return !s.deleted || s.holder != "" })
				sim.checkBlobs()
				sim.checkLinks()
				sim.checkUsage()
			}

			faults, err := sim.store.Check(false, func(int64, int64) error { return nil })
			if err != nil || len(faults) > 0 || sim.refused < 5 || sim.evicted < 5 {
				t.Errorf("%d refused and %d evicted; check says %v, %v", sim.refused, sim.evicted, faults, err)
			}
		})
	}
}

// act does one random thing, mostly to one random sending.
func (sim *simulation) act() {
	var s *modelSending
	if len(sim.model) > 0 {
		s = sim.model[sim.random.IntN(len(sim.model))]
	}
	switch roll := sim.random.IntN(20); {
	case roll < 7 || s == nil:
		sim.send()
	case roll < 9 && s.holder != "":
		sim.release(s)
	case roll < 13 && !s.deleted:
		sim.play(s)
	case roll < 15 && s.stream != nil:
		s.stream.Close()
		s.stream = nil
	case roll == 14 && !s.deleted:
		stream, err := sim.store.Open(sim.store.link(s.tokens[0]))
		testenv.Check(sim.t, err)
		s.stream = stream
	case roll == 15 && !s.deleted && s.stream == nil:
		testenv.Check(sim.t, sim.store.Delete(s.id))
		s.deleted = true
	case roll == 16 && !s.deleted:
		s.expires = s.expires.Add(2 * time.Hour)
		testenv.Check(sim.t, sim.store.Extend(s.id, s.expires, time.Time{}))
	default:
		sim.moveClock()
	}
}

func (sim *simulation) send() {
	s := &modelSending{
		owner:  []string{"a@x", "z@x"}[sim.random.IntN(2)],
		file:   sim.random.IntN(12),
		holder: fmt.Sprint(sim.step),
	}
	lifetime := time.Duration(sim.random.IntN(4)) * time.Hour
	after, fits := sim.model.makeRoom(s.owner, s.file, sim.store.now(), sim.policy.ByRank())
	grant := sim.store.send(s.holder, s.owner, s.file, lifetime)
	if fits != (grant.Full == nil) {
		sim.t.Fatalf("step %d: the model says that it fits: %v", sim.step, fits)
	}
	if !fits {
		sim.refused++
		return
	}

	s.id = grant.Sendings[0]
	s.tokens = [2]crypto.Token{grant.Tokens[0][0], grant.Tokens[1][0]}
	s.expires = sim.store.now().Add(lifetime)
	sim.evicted += len(sim.model) - len(after)
	sim.model = slices.Concat(after, model{s})
	sim.ever = append(sim.ever, s)
	if sim.random.IntN(5) > 0 {
		sim.release(s)
	}
}

func (sim *simulation) release(s *modelSending) {
	testenv.Check(sim.t, sim.store.Release(s.holder))
	s.holder = ""
}

func (sim *simulation) play(s *modelSending) {
	recipient := sim.random.IntN(2)
	seconds := []float64{3, fileSeconds, fileSeconds}[sim.random.IntN(3)]
	sim.store.Record(sim.store.link(s.tokens[recipient]), storage.Access{Played: []storage.Range{{0, seconds}}})
	s.played[recipient] = max(s.played[recipient], seconds)
}

// moveClock goes up to three hours forward, or one hour back.
func (sim *simulation) moveClock() {
	sim.store.clock.Add(int64(sim.random.IntN(4*3600) - 3600))
	if sim.random.IntN(2) == 0 {
		testenv.Check(sim.t, sim.store.Expire())
	}
}

func (sim *simulation) checkBlobs() {
	media := map[string]bool{}
	for _, s := range sim.model {
		media[fmt.Sprint(s.owner, s.file)] = true
		// Opening is slow, and media that is lost stays lost, so it is enough to look now and then.
		if sim.step%50 == 49 {
			r, err := sim.store.OpenSending(s.id)
			testenv.Check(sim.t, err)
			r.Close()
		}
	}
	if blobs := sim.store.countBlobs(); blobs != len(media) {
		sim.t.Fatalf("step %d: %d blobs for %d media", sim.step, blobs, len(media))
	}
}

func (sim *simulation) checkLinks() {
	recent := sim.ever[max(0, len(sim.ever)-20):]
	for _, s := range recent {
		works := sim.store.link(s.tokens[1]).Ended == ""
		if want := slices.Contains(sim.model, s) && !s.deleted; works != want {
			sim.t.Fatalf("step %d: the link of %+v works: %v", sim.step, s, works)
		}
	}
}

func (sim *simulation) checkUsage() {
	usage, err := sim.store.Usage()
	testenv.Check(sim.t, err)
	for _, u := range usage {
		want := int64(sim.model.used(u.Owner))
		if u.Bytes > quota || u.Bytes != want {
			sim.t.Fatalf("step %d: %s uses %d, and in the model %d", sim.step, u.Owner, u.Bytes, want)
		}
	}
}
