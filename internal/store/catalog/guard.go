package catalog

import (
	"bytes"
	"sort"
)

// A guard checks the pages of one commit just before bbolt uses them. It checks whole leaves, so a
// damaged record cannot pass for a missing one. bbolt splits and merges pages only when it commits,
// so until then a key leads a writer through the same pages as it leads the guard.
type guard struct {
	file pageFile
	root uint64
	// hasChecksums says that the records can be checked too.
	hasChecksums bool

	checked map[nodeID]page
	// deleted counts the deletions from each leaf.
	deleted map[uint64]int
}

type nodeID struct {
	table string
	id    uint64
}

func (g *guard) load(n node) (page, error) {
	id := nodeID{table: n.table, id: n.id}
	if p, found := g.checked[id]; found && n.depth <= maxDepth && n.keys.check(p) == nil {
		return p, nil
	}

	p, err := g.file.load(n)
	if err != nil {
		return nil, newDamage("%s", n.describe(err))
	}
	if g.hasChecksums && n.table != "" && p.isLeaf() {
		if err := p.checkRecords(n.table); err != nil {
			return nil, newDamage("%s", n.describe(err))
		}
	}
	if g.checked == nil {
		g.checked = map[nodeID]page{}
	}
	g.checked[id] = p
	return p, nil
}

// search returns how many keys of a page are not above key.
func search(p page, key []byte) int {
	return sort.Search(p.count(), func(i int) bool { return bytes.Compare(p.key(i), key) > 0 })
}

// descend checks the way from a root to the leaf where a key belongs. With siblings, it also checks
// the pages that those on the way may be merged with.
func (g *guard) descend(n node, key []byte, siblings bool) (node, page, error) {
	for {
		p, err := g.load(n)
		if err != nil || p.isLeaf() {
			return n, p, err
		}
		at := max(0, search(p, key)-1)
		for _, i := range []int{at - 1, at + 1} {
			if !siblings || i < 0 || i >= p.count() {
				continue
			}
			if _, err := g.load(n.child(p, i)); err != nil {
				return n, nil, err
			}
		}
		n = n.child(p, at)
	}
}

// find checks every page that decides whether a key exists, and returns the leaf where it belongs.
func (g *guard) find(root node, key []byte) (node, page, error) {
	n, leaf, err := g.descend(root, key, false)
	if err != nil || n.keys.high == nil || bytes.Compare(key, leaf.key(leaf.count()-1)) <= 0 {
		return n, leaf, err
	}
	// The key would be in the next leaf if the boundary between the two were damaged.
	_, _, err = g.descend(root, n.keys.high, false)
	return n, leaf, err
}

// table returns the root of a table, if the table exists.
func (g *guard) table(name string) (root node, exists bool, err error) {
	n, leaf, err := g.find(node{id: g.root}, []byte(name))
	if err != nil {
		return node{}, false, err
	}
	after := search(leaf, []byte(name))
	if after > 0 && string(leaf.key(after-1)) == name {
		return n.tableRoot(leaf, after-1), true, nil
	}

	// If the table's name is damaged, it is one of these two, and its checksums are wrong.
	for i := max(0, after-1); i < min(leaf.count(), after+1); i++ {
		if _, _, err := g.descend(n.tableRoot(leaf, i), nil, false); err != nil {
			return node{}, false, err
		}
	}
	return node{}, false, nil
}

// checkKey comes before a key is read or written.
func (g *guard) checkKey(table, key string) error {
	root, exists, err := g.table(table)
	if err != nil || !exists {
		return err
	}
	_, _, err = g.find(root, []byte(key))
	return err
}

// checkDelete comes before a key is deleted.
func (g *guard) checkDelete(table, key string) error {
	root, exists, err := g.table(table)
	if err != nil || !exists {
		return err
	}
	n, _, err := g.descend(root, []byte(key), true)
	if g.deleted == nil {
		g.deleted = map[uint64]int{}
	}
	g.deleted[n.id]++
	return err
}

// checkAhead comes before a cursor moves to a key, or on from it. It must be called again when the
// cursor has reached the key that it returns, unless that is nil.
func (g *guard) checkAhead(table string, key []byte) (until []byte, err error) {
	root, exists, err := g.table(table)
	if err != nil || !exists {
		return nil, err
	}
	n, _, err := g.descend(root, key, false)
	if err != nil {
		return nil, err
	}

	// A cursor passes over the leaves that its own transaction has emptied.
	for n.keys.high != nil {
		var leaf page
		n, leaf, err = g.descend(root, n.keys.high, false)
		if err != nil {
			return nil, err
		}
		if g.deleted[n.id] < leaf.count() {
			return n.keys.low, nil
		}
	}
	return nil, nil
}

// checkClear comes before a table is dropped.
func (g *guard) checkClear(table string) error {
	if _, _, err := g.descend(node{id: g.root}, []byte(table), true); err != nil {
		return err
	}
	root, exists, err := g.table(table)
	if err != nil || !exists {
		return err
	}
	w := newWalker(g.file, lenient)
	w.walk(root)
	return w.damage.orNil()
}
