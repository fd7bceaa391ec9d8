package integration

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// A syncedDisk is all that POSIX promises to be left after a power cut: each file's content
// and each folder's names as of their last sync.
type syncedDisk struct {
	root  string
	nodes map[uint64]*syncedNode // by inode
}

// A syncedNode is a file or a folder as of its last sync.
type syncedNode struct {
	file    *os.File // held open, so that the inode number is not reused
	isDir   bool
	content []byte
	names   map[string]*syncedNode
}

// newSyncedDisk takes everything under root as synced.
func newSyncedDisk(t testing.TB, root string) syncedDisk {
	d := syncedDisk{root: root, nodes: map[uint64]*syncedNode{}}
	check(t, filepath.WalkDir(root, func(path string, _ os.DirEntry, err error) error {
		d.sync(path)
		return err
	}))
	return d
}

// node returns the node of a path, or nil if the path is a socket or has just been removed.
func (d syncedDisk) node(path string) *syncedNode {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	info, _ := f.Stat()
	inode := info.Sys().(*syscall.Stat_t).Ino
	if known := d.nodes[inode]; known != nil {
		f.Close()
		return known
	}
	d.nodes[inode] = &syncedNode{file: f, isDir: info.IsDir()}
	return d.nodes[inode]
}

// sync records the content of a file, or the names in a folder.
func (d syncedDisk) sync(path string) {
	n := d.node(path)
	if n == nil {
		return
	}
	if !n.isDir {
		n.content, _ = os.ReadFile(path)
		return
	}

	entries, _ := os.ReadDir(path)
	n.names = map[string]*syncedNode{}
	for _, entry := range entries {
		if child := d.node(filepath.Join(path, entry.Name())); child != nil {
			n.names[entry.Name()] = child
		}
	}
}

// restore replaces the folder by what has been synced of it.
func (d syncedDisk) restore(t testing.TB) {
	root := d.node(d.root)
	check(t, os.RemoveAll(d.root))
	root.writeTo(t, d.root)
}

func (n *syncedNode) writeTo(t testing.TB, path string) {
	if !n.isDir {
		check(t, os.WriteFile(path, n.content, 0o600))
		return
	}
	check(t, os.Mkdir(path, 0o700))
	for name, child := range n.names {
		child.writeTo(t, filepath.Join(path, name))
	}
}

func (d syncedDisk) close() {
	for _, n := range d.nodes {
		n.file.Close()
	}
}
