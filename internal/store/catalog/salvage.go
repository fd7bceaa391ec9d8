package catalog

import (
	"bytes"
	"maps"
	"os"
	"slices"
)

// A salvager saves the records of a damaged file that are known to be current. Free pages hold
// records as they once were, with links that have been withdrawn since, so it keeps away from them.
type salvager struct {
	plan RepairPlan
	file pageFile
	kind recordKind
	// save stores a record, unless one with its key has been saved before.
	save func(table string, key, value []byte)
}

// salvage passes what can be saved of a file to save.
func salvage(osFile *os.File, plan RepairPlan, save func(table string, key, value []byte)) (Loss, error) {
	valid := readCommits(osFile)
	file, err := readPages(osFile, valid)
	if err != nil {
		return Loss{}, err
	}
	s := &salvager{plan: plan, file: file, save: save}
	commits, isLast := lastCommits(file, valid)
	s.kind = s.recordKind(commits)

	loss := Loss{Tables: plan.Tables, LastChange: !isLast}
	if len(commits) > 0 {
		loss.Tables = s.saveCommit(commits[0], plan.Tables)
	}
	// Pages that the last commit has replaced still have what it did not change.
	if len(commits) > 1 && len(loss.Tables) > 0 && s.kind == summed {
		again := intersect(loss.Tables, plan.Durable)
		stillLost := s.saveCommit(commits[1], again)
		loss.Tables = slices.DeleteFunc(loss.Tables, func(table string) bool {
			return slices.Contains(again, table) && !slices.Contains(stillLost, table)
		})
		loss.LastChange = loss.LastChange || len(stillLost) < len(again)
	}

	if harmless := intersect(loss.Tables, plan.Harmless); len(harmless) > 0 {
		c := s.carver(harmless, save)
		for id := range file.pages {
			c.carvePage(id, "")
		}
	}
	return loss, nil
}

func intersect(a, b []string) []string {
	return slices.DeleteFunc(slices.Clone(a), func(name string) bool { return !slices.Contains(b, name) })
}

// recordKind looks at all pages, because the way from the root to the records may be gone.
func (s *salvager) recordKind(commits []commit) recordKind {
	if len(commits) > 0 && lookUp(s.file, commits[0].root, MetaTable, upgradeKey) != nil {
		return mixed
	}
	kind := plain
	c := s.carver(s.plan.Tables, func(string, []byte, []byte) { kind = summed })
	for id := uint64(firstDataPage); id < s.file.pages && kind == plain; id++ {
		c.carvePage(id, "")
	}
	return kind
}

// carver returns a carver that passes on only records of the given tables.
func (s *salvager) carver(tables []string, emit func(string, []byte, []byte)) carver {
	emitWanted := func(table string, key, value []byte) {
		if slices.Contains(tables, table) {
			emit(table, key, value)
		}
	}
	return carver{file: s.file, kind: s.kind, guess: s.plan.Guess, tables: tables, emit: emitWanted}
}

// A commitSalvage saves some tables of one commit.
type commitSalvage struct {
	*salvager
	tables []string
	walker *walker
	// free is nil if the list of free pages does not read.
	free pageSet
	// disputed has the leaves that the tree leads to, although they are listed as free.
	disputed []leafAt
	lost     map[string]bool
}

type leafAt struct {
	node
	page page
}

// saveCommit returns the tables of which records may be missing.
func (s *salvager) saveCommit(c commit, tables []string) []string {
	cs := &commitSalvage{salvager: s, tables: tables, walker: newWalker(s.file, s.kind), lost: map[string]bool{}}
	free, own, _ := s.file.freePages(c) // Without the list, only what the tree leads to is saved.
	cs.free = free
	cs.walker.onLeaf = func(n node, leaf page) bool {
		if free.has(n.id) {
			cs.disputed = append(cs.disputed, leafAt{node: n, page: leaf})
		} else {
			cs.saveLeaf(n.table, leaf, func([]byte, []byte) bool { return true })
		}
		return true
	}
	cs.walker.walk(node{id: c.root})

	var orphans, disputed []uint64
	if free != nil {
		orphans, disputed = misfiled(min(c.pages, s.file.pages), cs.walker.reached, free, own)
	}
	if len(disputed) > 0 && len(cs.walker.broken) == 0 {
		cs.settleDisputes(orphans)
	} else {
		cs.saveRest(orphans, s.file.pages < c.pages)
	}
	if c.freelist == 0 {
		cs.loseUnseenTables() // The root was a guess, and may be only a part of the list of tables.
	}
	return intersect(tables, slices.Collect(maps.Keys(cs.lost)))
}

func (cs *commitSalvage) saveLeaf(table string, leaf page, wanted func(key, value []byte) bool) {
	if !slices.Contains(cs.tables, table) {
		return
	}
	for i := range leaf.count() {
		value, _ := cs.kind.decode(table, leaf.key(i), leaf.value(i))
		if wanted(leaf.key(i), value) {
			cs.save(table, leaf.key(i), value)
		}
	}
}

// saveRest saves from the damaged pages, and from the orphans: the pages that are in use, but to
// which no sound way leads.
func (cs *commitSalvage) saveRest(orphans []uint64, isCutShort bool) {
	c := cs.carver(cs.tables, cs.save)
	brokenPages := pageSet{}
	for _, n := range cs.walker.broken {
		switch {
		case cs.free.has(n.id):
			// The way to the page is what is damaged.
		case n.inline != nil:
			c.carveInline(n.inline, n.table)
		case !cs.walker.reached.has(n.id):
			c.carvePage(n.id, n.table)
			brokenPages.add(n.id)
		}
	}

	// If the orphans are all sound, a damaged page with orphans in its range was only a branch.
	orphansAreSound := !isCutShort && cs.kind == summed
	withinSound := pageSet{}
	wasBranch := make([]bool, len(cs.walker.broken))
	c = cs.carver(cs.tables, func(table string, key, value []byte) {
		cs.save(table, key, value)
		for i, n := range cs.walker.broken {
			wasBranch[i] = wasBranch[i] || (n.table == table && n.keys.has(key))
		}
	})
	for _, id := range orphans {
		if brokenPages.has(id) || withinSound.has(id) {
			continue
		}
		c.carvePage(id, "")
		if p, sound := cs.soundOrphan(id); sound {
			withinSound.addPage(p)
		} else {
			orphansAreSound = false
		}
	}

	for i, n := range cs.walker.broken {
		if !slices.Contains(cs.plan.Tables, n.table) && n.table != stampTable {
			cs.loseUnseenTables()
		}
		cs.lost[n.table] = cs.lost[n.table] || !orphansAreSound || !wasBranch[i]
	}
	maps.DeleteFunc(cs.lost, func(_ string, lost bool) bool { return !lost })
}

// soundOrphan returns a page that is a branch, or a leaf of which every record reads.
func (cs *commitSalvage) soundOrphan(id uint64) (page, bool) {
	p, err := cs.file.load(node{table: "any", id: id})
	if err != nil {
		return nil, false
	}
	fits := func(table string) bool { return p.checkRecords(table) == nil }
	return p, !p.isLeaf() || slices.ContainsFunc(cs.plan.Tables, fits)
}

// loseUnseenTables is for a damaged list of tables. Small tables lie within that list.
func (cs *commitSalvage) loseUnseenTables() {
	for _, table := range cs.tables {
		if !cs.walker.tables[table] {
			cs.lost[table] = true
		}
	}
}

// settleDisputes is for a sound tree that has free pages. Either the list is damaged, or the tree
// leads to an old version of a leaf, and the current one is an orphan. So if an orphan has records
// in the range of such a leaf, only those are saved on which the two agree.
func (cs *commitSalvage) settleDisputes(orphans []uint64) {
	rivals := map[string]map[string][]byte{}
	c := cs.carver(cs.tables, func(table string, key, value []byte) {
		if rivals[table] == nil {
			rivals[table] = map[string][]byte{}
		}
		rivals[table][string(key)] = value
	})
	for _, id := range orphans {
		c.carvePage(id, "")
	}

	for _, leaf := range cs.disputed {
		records := rivals[leaf.table]
		inRange := func(key string) bool { return leaf.keys.has([]byte(key)) }
		hasRival := slices.ContainsFunc(slices.Collect(maps.Keys(records)), inRange)
		if hasRival {
			cs.lost[leaf.table] = true
		}
		cs.saveLeaf(leaf.table, leaf.page, func(key, value []byte) bool {
			other, found := records[string(key)]
			return !hasRival || (found && bytes.Equal(other, value))
		})
	}
}
