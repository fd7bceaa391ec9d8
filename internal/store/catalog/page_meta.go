package catalog

// This file reads the two meta pages of a bbolt file, and its list of free pages.

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"slices"
)

const (
	boltMagic   = 0xED0CDAED
	boltVersion = 2
	metaSize    = 64

	minPageSize = 4 << 10
	maxPageSize = 64 << 10

	// longFreelist in the header of a list of free pages says that its first number is its length.
	longFreelist = 0xFFFF
	pageIDSize   = 8
)

// A commit is what a meta page says. The two meta pages describe the last two commits.
type commit struct {
	id             uint64
	root, freelist uint64
	// pages counts the pages that are in use or free.
	pages    uint64
	pageSize int64
}

// readCommit reads the meta page at an offset, and reports whether it is valid.
func readCommit(file *os.File, offset int64) (commit, bool) {
	var meta [metaSize]byte
	if _, err := file.ReadAt(meta[:], offset+pageHeaderSize); err != nil {
		return commit{}, false
	}
	sum := fnv.New64a()
	_, _ = sum.Write(meta[:56]) // A hash does not fail.
	valid := native.Uint32(meta[0:]) == boltMagic &&
		native.Uint32(meta[4:]) == boltVersion &&
		native.Uint64(meta[56:]) == sum.Sum64()
	return commit{
		pageSize: int64(native.Uint32(meta[8:])),
		root:     native.Uint64(meta[16:]),
		freelist: native.Uint64(meta[32:]),
		pages:    native.Uint64(meta[40:]),
		id:       native.Uint64(meta[48:]),
	}, valid
}

// readCommits returns the commits whose meta pages are valid, the newest first.
func readCommits(file *os.File) []commit {
	var commits []commit
	if first, valid := readCommit(file, 0); valid {
		commits = append(commits, first)
	}
	for offset := int64(minPageSize); offset <= maxPageSize; offset *= 2 {
		if second, valid := readCommit(file, offset); valid && second.pageSize == offset {
			commits = append(commits, second)
			break
		}
	}
	slices.SortFunc(commits, func(a, b commit) int { return cmp.Compare(b.id, a.id) })
	return commits
}

// readPages returns the pages of a file. It does not map them, so a failing disk gives errors.
func readPages(file *os.File, commits []commit) (pageFile, error) {
	info, err := file.Stat()
	if err != nil {
		return pageFile{}, err
	}
	pageSize := int64(os.Getpagesize())
	if len(commits) > 0 {
		pageSize = commits[0].pageSize
	}

	read := func(offset, size int64) ([]byte, error) {
		data := make([]byte, size)
		_, err := file.ReadAt(data, offset)
		if errors.Is(err, io.EOF) {
			return nil, errOutOfRange
		}
		if err != nil {
			return nil, fmt.Errorf("cannot be read: %w", err)
		}
		return data, nil
	}
	return pageFile{read: read, pageSize: pageSize, pages: uint64(info.Size() / pageSize)}, nil
}

// A freelist is a checked list of free pages.
type freelist struct {
	page page
	ids  []byte
}

// freelistHeader reads a list of free pages, and checks only that its length fits its size.
func (f pageFile) freelistHeader(id uint64) (freelist, error) {
	p, err := f.page(id)
	if err != nil {
		return freelist{}, err
	}
	if p.flags() != freelistFlag {
		return freelist{}, errNotAPage
	}

	rest := p[pageHeaderSize:]
	count := uint64(p.count())
	if count == longFreelist {
		count = native.Uint64(rest)
		rest = rest[pageIDSize:]
	}
	if count > uint64(len(rest)/pageIDSize) {
		return freelist{}, errLayout
	}
	unused := rest[count*pageIDSize:]
	// bbolt sizes the list before it takes the list's own pages out of it.
	slack := f.pageSize + int64(p.overflow()+2)*pageIDSize
	if int64(len(unused)) > slack || !isZero(unused[:min(len(unused), pageIDSize)]) {
		return freelist{}, errLayout
	}
	return freelist{page: p, ids: rest[:count*pageIDSize]}, nil
}

// freePages returns a commit's free pages, and the pages that their list takes.
func (f pageFile) freePages(c commit) (free, own pageSet, err error) {
	list, err := f.freelistHeader(c.freelist)
	if err != nil {
		return nil, nil, err
	}
	free = pageSet{}
	previous := uint64(firstDataPage - 1)
	for encoded := range slices.Chunk(list.ids, pageIDSize) {
		id := native.Uint64(encoded)
		if id <= previous || id >= c.pages {
			return nil, nil, errLayout
		}
		free.add(id)
		previous = id
	}
	own = pageSet{}
	own.addPage(list.page)
	return free, own, nil
}

// A pageSet is a set of page ids, as a sparse bitmap.
type pageSet map[uint64]uint64

func (s pageSet) has(id uint64) bool {
	return s[id/64]&(1<<(id%64)) != 0
}

func (s pageSet) add(id uint64) {
	s[id/64] |= 1 << (id % 64)
}

// addPage adds a page and its overflow pages.
func (s pageSet) addPage(p page) {
	for i := range p.overflow() + 1 {
		s.add(p.id() + i)
	}
}

// end returns one more than the highest id.
func (s pageSet) end() uint64 {
	var end uint64
	for word := range s {
		end = max(end, (word+1)*64)
	}
	for end > 0 && !s.has(end-1) {
		end--
	}
	return end
}

// misfiled returns the pages below end that are in none of the sets, or in more than one.
func misfiled(end uint64, sets ...pageSet) (inNone, inSeveral []uint64) {
	for id := uint64(firstDataPage); id < end; id++ {
		count := 0
		for _, set := range sets {
			if set.has(id) {
				count++
			}
		}
		if count == 0 {
			inNone = append(inNone, id)
		}
		if count > 1 {
			inSeveral = append(inSeveral, id)
		}
	}
	return inNone, inSeveral
}
