package disk

import (
	"os"
	"sync"
)

// A folder's syncs are grouped: all who ask while one runs share the next. Each thus waits
// for a sync that began after it had asked, which is all that its own would have given.
type folder struct {
	running sync.Mutex
	next    *round // guarded by folders
	users   int
}

type round struct {
	done chan struct{}
	err  error
}

var folders = struct {
	sync.Mutex
	busy map[string]*folder
}{busy: map[string]*folder{}}

// SyncDir makes the names in dir durable.
func SyncDir(dir string) error { return grouped(dir, syncDir) }

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return Finish(f)
}

func grouped(dir string, sync func(string) error) error {
	folders.Lock()
	f := folders.busy[dir]
	if f == nil {
		f = &folder{}
		folders.busy[dir] = f
	}
	if r := f.next; r != nil {
		folders.Unlock()
		<-r.done
		return r.err
	}
	r := &round{done: make(chan struct{})}
	f.next, f.users = r, f.users+1
	folders.Unlock()

	f.running.Lock()
	defer f.running.Unlock()
	folders.Lock()
	f.next = nil // whoever comes now may have changed the folder too late for this round
	folders.Unlock()
	r.err = sync(dir)
	close(r.done)

	folders.Lock()
	defer folders.Unlock()
	if f.users--; f.users == 0 {
		delete(folders.busy, dir)
	}
	return r.err
}
