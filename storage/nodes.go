package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"cmmail/internal/store/disk"
)

// nodeFile names a node. It lies beside the queue, whose holds are filed under that name.
const nodeFile = "node"

// claimFolder locks a node's folder, and reports whether that has used a shared store before.
func (s *Store) claimFolder() (known bool, err error) {
	if err := disk.MakeDir(s.opts.Dir); err != nil {
		return false, fmt.Errorf("creating data_dir: %w", err)
	}
	dir, err := os.Open(s.opts.Dir)
	if err != nil {
		return false, err
	}
	s.dirLock = dir
	for deadline := time.Now().Add(s.opts.Wait); ; time.Sleep(50 * time.Millisecond) {
		switch err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
		case err == nil:
			s.process.Node, known, err = nodeID(s.opts.Dir)
			return known, err
		case !errors.Is(err, syscall.EWOULDBLOCK):
			return false, &fs.PathError{Op: "lock", Path: s.opts.Dir, Err: err}
		case time.Now().After(deadline):
			return false, fmt.Errorf("opening %s: %w: each node needs a data_dir of its own", s.opts.Dir, ErrBusy)
		}
	}
}

// nodeID returns the id that was saved in a folder, or else a new one.
func nodeID(dir string) (id string, saved bool, err error) {
	text, err := os.ReadFile(filepath.Join(dir, nodeFile))
	if errors.Is(err, fs.ErrNotExist) {
		return randomID()[:12], false, nil
	}
	return strings.TrimSpace(string(text)), true, err
}

func saveNodeID(dir, id string) error {
	return disk.WriteFile(filepath.Join(dir, nodeFile), []byte(id+"\n"))
}

// A Node is one data_dir that uses a shared store.
type Node struct {
	ID       string `json:"id"`
	Name     string `json:"name"` // its host and folder
	Running  bool   `json:"running"`
	Converts bool   `json:"converts"`
	// Holds counts the messages in its queue that keep media from being evicted.
	Holds int `json:"holds"`
	// Leases is the work that it alone is doing.
	Leases []string `json:"leases"`
}

// Nodes lists the nodes that run, and those that did not stop with an empty queue.
func (s *Store) Nodes() (all []Node, err error) {
	err = s.view(func(t *txn) { all = t.nodes() })
	return all, err
}

func (t *txn) nodes() (all []Node) {
	s := t.store
	if !s.shared() {
		return nil
	}
	leases := leaseTable.All(t, "")
	for id, record := range nodeTable.All(t, "") {
		_, runs := t.others()[id]
		n := Node{ID: id, Name: record.Name, Running: runs || (id == s.process.Node && s.opts.Serves), Holds: len(t.holders(id)), Leases: []string{}}
		for name, by := range leases {
			if n.Running && by == (process{id, record.Run}) {
				n.Leases = append(n.Leases, name)
			}
		}
		slices.Sort(n.Leases)
		// A command is no node, though it has a record while it runs.
		if n.Converts = n.Running && record.Crew.Converts; id != s.process.Node || n.Running || n.Holds > 0 {
			all = append(all, n)
		}
	}
	slices.SortFunc(all, func(a, b Node) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

// ForgetNode gives up on a node that will not come back, and releases what its queue held.
func (s *Store) ForgetNode(id string) error {
	var holders []string
	err := s.view(func(t *txn) {
		_, runs := t.others()[id]
		if _, found := nodeTable.Get(t, id); !found {
			t.Fail(fmt.Errorf("there is no node %q", id))
		} else if runs || id == s.process.Node {
			t.Fail(fmt.Errorf("node %s is running, or is the one that was asked", id))
		}
		holders = t.holders(id)
	})
	for _, holder := range holders {
		if err == nil {
			err = s.Release(holder)
		}
	}
	if err != nil {
		return err
	}
	return s.update(func(t *txn) { nodeTable.Delete(t, id) })
}
