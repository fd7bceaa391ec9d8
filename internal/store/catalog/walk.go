package catalog

import (
	"encoding/json"
	"errors"
	"fmt"
)

// A recordKind says what can be checked of the records in a file.
type recordKind int

const (
	// summed records all have checksums.
	summed recordKind = iota
	// plain records are those of format 1, which have none.
	plain
	// mixed records are of both kinds, during an upgrade.
	mixed
	// lenient leaves the records unchecked.
	lenient
)

// decode returns a record's value without its checksum, and reports whether it is sound.
func (kind recordKind) decode(table string, key, stored []byte) ([]byte, bool) {
	if value, sound := summerOf(table).strip(key, stored); sound || kind == summed {
		return value, sound
	}
	return stored, len(stored) == 0 || table == MetaTable || json.Valid(stored)
}

func (kind recordKind) check(table string, leaf page) error {
	switch kind {
	case lenient:
		return nil
	case summed:
		return leaf.checkRecords(table)
	}
	for i := range leaf.count() {
		if _, sound := kind.decode(table, leaf.key(i), leaf.value(i)); !sound {
			return fmt.Errorf("has the record %.80q, which is not JSON", leaf.key(i))
		}
	}
	return nil
}

var errUsedTwice = errors.New("is in use twice")

// A walker visits every sound page of a tree, and notes those that are not.
type walker struct {
	file pageFile
	kind recordKind
	// onLeaf, if set, is given each sound leaf of a table. It returns false to end the walk.
	onLeaf func(n node, leaf page) bool

	reached pageSet
	tables  map[string]bool
	broken  []node
	damage  Damage
	stopped bool
}

func newWalker(file pageFile, kind recordKind) *walker {
	return &walker{file: file, kind: kind, reached: pageSet{}, tables: map[string]bool{}}
}

func (w *walker) walk(n node) {
	if w.stopped {
		return
	}
	p, err := w.load(n)
	if err != nil {
		w.broken = append(w.broken, n)
		w.damage.add("%s", n.describe(err))
		return
	}
	if n.inline == nil {
		w.reached.addPage(p)
	}

	if p.isLeaf() && n.table != "" {
		w.stopped = w.onLeaf != nil && !w.onLeaf(n, p)
		return
	}
	for i := range p.count() {
		if !p.isLeaf() {
			w.walk(n.child(p, i))
			continue
		}
		root := n.tableRoot(p, i)
		w.tables[root.table] = true
		w.walk(root)
	}
}

func (w *walker) load(n node) (page, error) {
	if n.inline == nil && w.reached.has(n.id) {
		return nil, errUsedTwice
	}
	p, err := w.file.load(n)
	if err != nil || n.table == "" || !p.isLeaf() {
		return p, err
	}
	return p, w.kind.check(n.table, p)
}

// inspect tells the kind of the records in a tree. One right checksum is enough to show that all
// must have one, so no damage to the record that names the format can mislead it.
func inspect(file pageFile, root uint64) recordKind {
	isEmpty := true
	w := newWalker(file, lenient)
	w.onLeaf = func(n node, leaf page) bool {
		for i := range leaf.count() {
			isEmpty = false
			if _, sound := summed.decode(n.table, leaf.key(i), leaf.value(i)); sound {
				return false
			}
		}
		return true
	}
	w.walk(node{id: root})

	switch {
	case !w.stopped && !isEmpty:
		return plain
	case lookUp(file, root, MetaTable, upgradeKey) != nil:
		return mixed
	}
	return summed
}

// lookUp returns a stored value as it is, or nil if it is missing or cannot be reached.
func lookUp(file pageFile, root uint64, table, key string) []byte {
	g := guard{file: file, root: root}
	tableRoot, exists, err := g.table(table)
	if err != nil || !exists {
		return nil
	}
	_, leaf, err := g.descend(tableRoot, []byte(key), false)
	if err != nil {
		return nil
	}
	at := search(leaf, []byte(key)) - 1
	if at < 0 || string(leaf.key(at)) != key {
		return nil
	}
	return leaf.value(at)
}
