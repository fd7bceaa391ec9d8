package disk

import (
	"os"
	"sync"
)

// dirSyncs batches the syncs of the whole process.
var dirSyncs syncBatcher

// SyncDir makes the names in dir durable. Concurrent calls for one folder may share a sync.
func SyncDir(dir string) error {
	return dirSyncs.do(dir, syncDir)
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return Finish(f)
}

// A syncBatcher lets all who ask for a folder's sync while one is running share the next.
// So each caller waits for a sync that began after it asked, which is all that a sync of its
// own would have given it.
type syncBatcher struct {
	mu   sync.Mutex
	dirs map[string]*dirState // Only folders with an unfinished batch are kept.
}

// A dirState has the batches of one folder. The batcher's mutex guards open and unfinished.
type dirState struct {
	running    sync.Mutex // It is held during a sync.
	open       *batch     // Callers may still join this batch. It can be nil.
	unfinished int
}

// A batch is the callers that share one sync. The first of them runs it.
type batch struct {
	done chan struct{}
	err  error // It is set before done is closed.
}

// do returns the result of a call of run that began after do was called.
func (s *syncBatcher) do(dir string, run func(dir string) error) error {
	state, b, isFirst := s.join(dir)
	if !isFirst {
		<-b.done
		return b.err
	}

	state.running.Lock()
	defer state.running.Unlock()
	s.closeBatch(state)
	b.err = run(dir)
	close(b.done)
	s.finishBatch(dir, state)
	return b.err
}

// join returns the open batch of a folder, and whether it had to be created.
func (s *syncBatcher) join(dir string) (state *dirState, b *batch, isFirst bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dirs == nil {
		s.dirs = map[string]*dirState{}
	}
	state = s.dirs[dir]
	if state == nil {
		state = &dirState{}
		s.dirs[dir] = state
	}
	if state.open != nil {
		return state, state.open, false
	}
	state.open = &batch{done: make(chan struct{})}
	state.unfinished++
	return state, state.open, true
}

// closeBatch must be called before the sync starts. Later callers may have changed the folder
// too late for it, so they need a batch of their own.
func (s *syncBatcher) closeBatch(state *dirState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state.open = nil
}

func (s *syncBatcher) finishBatch(dir string, state *dirState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state.unfinished--
	if state.unfinished == 0 {
		delete(s.dirs, dir)
	}
}
