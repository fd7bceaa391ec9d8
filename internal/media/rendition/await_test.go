package rendition

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// idleMaker converts nothing by itself, and remembers when it was last asked to.
type idleMaker struct {
	broken atomic.Bool
	wanted atomic.Pointer[time.Time]
}

func (m *idleMaker) Works() bool {
	return !m.broken.Load()
}

func (m *idleMaker) Want(string, Urgency) {
	m.wanted.Store(new(time.Now()))
}

// A waitFixture is a store with one media that has not been converted. It is for a synctest bubble.
type waitFixture struct {
	t       *testing.T
	store   *storage.Store
	maker   idleMaker
	library *Library
	links   []*storage.Link
	results chan error
	// transactions counts the store's looks at its clock, of which each transaction takes one.
	transactions atomic.Int64
}

func newWaitFixture(t *testing.T, links int) *waitFixture {
	f := &waitFixture{t: t, results: make(chan error)}
	now := func() time.Time {
		f.transactions.Add(1)
		return time.Now()
	}
	var err error
	f.store, err = storage.Open(storage.Options{Dir: t.TempDir(), Create: true, Now: now})
	testenv.Check(t, err)
	t.Cleanup(func() { f.store.Close() })
	f.library = NewLibrary(f.store, &f.maker, safehttp.Client{})

	share := storage.Share{Account: storage.Account{Owner: "a"}}
	for i := range links {
		share.Recipients = append(share.Recipients, fmt.Sprint("viewer", i))
	}
	file := storage.File{Upload: f.fill(f.store.NewUpload()), Name: "clip.wav", Type: "audio/wav"}
	grants, err := f.store.Commit(storage.Batch{Files: []storage.File{file}, Shares: []storage.Share{share}})
	testenv.Check(t, err)
	for _, tokens := range grants[0].Tokens {
		for _, token := range tokens {
			link, err := f.store.Resolve(token)
			testenv.Check(t, err)
			f.links = append(f.links, link)
		}
	}
	return f
}

func (f *waitFixture) fill(upload *storage.Upload, err error) *storage.Upload {
	testenv.Check(f.t, err)
	_, err = upload.Write([]byte("content"))
	testenv.Check(f.t, errors.Join(err, upload.Close()))
	return upload
}

// addPiece stores a part with one piece.
func (f *waitFixture) addPiece(of string) {
	job, err := f.store.OpenWorkpiece(f.links[0].Media.ID)
	testenv.Check(f.t, err)
	defer job.Close()
	contents, _ := json.Marshal(Contents{Pieces: []Piece{{Of: of, Size: 1}}})
	testenv.Check(f.t, job.AddPart(f.fill(job.NewPart()), contents))
}

// awaitPoster sends its result to f.results.
func (f *waitFixture) awaitPoster(link *storage.Link) {
	_, err := f.library.Await(f.t.Context(), link, Waiting, func(set *Set) bool { return set.Poster.Size > 0 })
	select {
	case f.results <- err:
	case <-f.t.Context().Done():
	}
}

func TestWaitersDoNotReadTheCatalog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const waiters = 500
		f := newWaitFixture(t, 10)
		before := f.transactions.Load()
		for i := range waiters {
			go f.awaitPoster(f.links[i%len(f.links)])
		}

		// The clock is the bubble's. A piece that they do not wait for leaves them waiting.
		time.Sleep(5 * time.Second)
		f.addPiece(Levels)
		time.Sleep(5 * time.Second)
		if age := time.Since(*f.maker.wanted.Load()); age > time.Second {
			t.Errorf("the maker was last asked %v ago", age)
		}

		f.addPiece(Poster)
		made := time.Now()
		for range waiters {
			testenv.Check(t, <-f.results)
		}
		if delay := time.Since(made); delay > 10*time.Millisecond {
			t.Errorf("the waiters were woken after %v", delay)
		}
		count := f.transactions.Load() - before
		t.Logf("%d waiters took %d transactions in 10 s", waiters, count)
		if count > 100 {
			t.Error("that is more than 100")
		}
	})
}

func TestAWaiterSeesWhatWasMadeBeforeItBegan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newWaitFixture(t, 1)
		_, err := f.library.Set(f.links[0]) // The cache then agrees with the link, and both are out of date.
		testenv.Check(t, err)
		f.addPiece(Poster)
		synctest.Wait()

		began := time.Now()
		go f.awaitPoster(f.links[0])
		testenv.Check(t, <-f.results)
		if delay := time.Since(began); delay > 10*time.Millisecond {
			t.Errorf("it waited for %v", delay)
		}
	})
}

func TestAWaitEndsWhenNothingMoreWillBeMade(t *testing.T) {
	for name, end := range map[string]func(*waitFixture, *storage.Link) error{
		"the sending is deleted": func(f *waitFixture, link *storage.Link) error {
			return f.store.Delete(link.Sending.ID)
		},
		"the link is revoked": func(f *waitFixture, link *storage.Link) error {
			return f.store.Revoke(link.Sending.ID, "00000001")
		},
		"the conversion fails": func(f *waitFixture, link *storage.Link) error {
			return f.store.GiveUp(link.Media.ID, "It does not decode.")
		},
		"ffmpeg is gone": func(f *waitFixture, _ *storage.Link) error {
			f.maker.broken.Store(true)
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newWaitFixture(t, 2)
				go f.awaitPoster(f.links[0])
				time.Sleep(time.Minute + time.Millisecond)
				testenv.Check(t, end(f, f.links[0]))
				select {
				case err := <-f.results:
					if !errors.Is(err, ErrNotMade) {
						t.Error("the wait ended with", err)
					}
				case <-time.After(time.Second):
					t.Error("the wait goes on")
				}
			})
		})
	}
}
