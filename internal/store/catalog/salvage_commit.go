package catalog

// This file finds the last commit of a file that has lost a meta page. A commit never overwrites
// the pages of the one before it, so its tree and its list of free pages are still there.

import (
	"cmp"
	"math"
	"slices"
	"strconv"
)

// lastCommits returns the commits to save records from, the newest first. It reports whether the
// first is known to be the last one that was made.
func lastCommits(file pageFile, valid []commit) (commits []commit, isLast bool) {
	if len(valid) == 2 {
		return valid, true
	}

	roots, freelists := findRoots(file)
	for _, root := range roots {
		if len(valid) == 1 && root.id <= valid[0].id && roots[0].id > 0 {
			break
		}
		whole, found := complete(file, root, freelists)
		// Without stamps, a commit is known to be the later one only if the file has grown in it.
		if found && (len(valid) == 0 || whole.id > valid[0].id || whole.pages > valid[0].pages) {
			return append([]commit{whole}, valid...), len(valid) == 1 && whole.id == roots[0].id
		}
	}
	if len(valid) == 1 {
		return valid, len(roots) > 0 && roots[0].id == valid[0].id
	}
	return roots[:min(1, len(roots))], false
}

// findRoots returns the pages that may have been the root of a commit, the newest first, and the
// lists of free pages. A root of format 1 has no stamp, and gets the id 0.
func findRoots(file pageFile) (roots []commit, freelists []uint64) {
	depths := map[uint64]int{}
	for id := uint64(firstDataPage); id < file.pages; id++ {
		if _, err := file.freelistHeader(id); err == nil {
			freelists = append(freelists, id)
			continue
		}
		g := guard{file: file}
		n, leaf, err := g.descend(node{id: id}, nil, false)
		if err != nil || leaf.count() == 0 {
			continue
		}
		depths[id] = n.depth
		roots = append(roots, commit{id: stampOf(file, id), root: id, pages: file.pages})
	}

	// The leaf that has the stamp looks like a root too, so the deeper tree comes first.
	slices.SortFunc(roots, func(a, b commit) int {
		return cmp.Or(cmp.Compare(b.id, a.id), cmp.Compare(depths[b.root], depths[a.root]))
	})
	return roots, freelists
}

func stampOf(file pageFile, root uint64) uint64 {
	text, sound := summed.decode(stampTable, []byte(stampKey), lookUp(file, root, stampTable, stampKey))
	if !sound {
		return 0
	}
	id, _ := strconv.ParseUint(string(text), 10, 64) // It has a checksum, so it is a number.
	return id
}

// complete finds the list of free pages that has exactly the pages which a sound tree lacks.
func complete(file pageFile, c commit, freelists []uint64) (commit, bool) {
	w := newWalker(file, inspect(file, c.root))
	w.walk(node{id: c.root})
	if len(w.broken) > 0 {
		return commit{}, false
	}

	for _, id := range freelists {
		c.freelist = id
		c.pages = math.MaxUint64
		free, own, err := file.freePages(c)
		if err != nil {
			continue
		}
		c.pages = max(w.reached.end(), free.end(), own.end())
		if c.pages > file.pages {
			continue
		}
		if unreached, disputed := misfiled(c.pages, w.reached, free, own); len(unreached)+len(disputed) == 0 {
			return c, true
		}
	}
	return commit{}, false
}
