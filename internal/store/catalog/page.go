package catalog

// This file reads the pages of a bbolt file without trusting them. bbolt itself trusts them: on a
// damaged page it panics, faults, answers wrongly or recurses for ever. The layout is that of its
// package internal/common, in version 2 of its file format.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	pageHeaderSize   = 16
	elementSize      = 16
	bucketHeaderSize = 16

	branchFlag   = 0x01
	leafFlag     = 0x02
	freelistFlag = 0x10
	// bucketFlag marks an element of a leaf that is a bucket.
	bucketFlag = 0x01

	// firstDataPage follows the two meta pages.
	firstDataPage = 2
	// maxDepth is beyond any real tree, so only a cycle reaches it.
	maxDepth = 64
)

// bbolt writes numbers as the machine has them.
var native = binary.NativeEndian

var (
	errNotAPage   = errors.New("has been overwritten")
	errLayout     = errors.New("has a broken layout")
	errMisplaced  = errors.New("is not the page that belongs there")
	errOutOfRange = errors.New("lies beyond the end of the file")
)

// A page is a page with its overflow pages, or the content of an inline bucket.
type page []byte

func (p page) id() uint64 {
	return native.Uint64(p)
}

func (p page) flags() uint16 {
	return native.Uint16(p[8:])
}

func (p page) count() int {
	return int(native.Uint16(p[10:]))
}

func (p page) overflow() uint64 {
	return uint64(native.Uint32(p[12:]))
}

func (p page) isLeaf() bool {
	return p.flags() == leafFlag
}

// An element says where in its page a key and a value are. That of a branch has a child instead
// of a value.
type element struct {
	start, keySize, valueSize int64
	flags                     uint32
	child                     uint64
}

func (e element) end() int64 {
	return e.start + e.keySize + e.valueSize
}

func (p page) element(i int) element {
	if p.isLeaf() {
		return p.leafElement(i)
	}
	at := pageHeaderSize + i*elementSize
	return element{
		start:   int64(at) + int64(native.Uint32(p[at:])),
		keySize: int64(native.Uint32(p[at+4:])),
		child:   native.Uint64(p[at+8:]),
	}
}

func (p page) leafElement(i int) element {
	at := pageHeaderSize + i*elementSize
	return element{
		flags:     native.Uint32(p[at:]),
		start:     int64(at) + int64(native.Uint32(p[at+4:])),
		keySize:   int64(native.Uint32(p[at+8:])),
		valueSize: int64(native.Uint32(p[at+12:])),
	}
}

// key and value may be used once the page has passed [page.checkLayout].
func (p page) key(i int) []byte {
	e := p.element(i)
	return p[e.start : e.start+e.keySize]
}

func (p page) value(i int) []byte {
	e := p.element(i)
	return p[e.start+e.keySize : e.end()]
}

// checkLayout checks that the elements lie end to end and in order, as bbolt writes them, and
// leave at most slack bytes unused. The elements of a leaf must have the given flags.
func (p page) checkLayout(elementFlags uint32, slack int64) error {
	if len(p) < pageHeaderSize || (p.flags() != leafFlag && p.flags() != branchFlag) {
		return errNotAPage
	}
	size := int64(len(p))
	next := int64(pageHeaderSize + p.count()*elementSize)
	if next > size {
		return errLayout
	}

	var previous []byte
	for i := range p.count() {
		e := p.element(i)
		if e.start != next || e.end() > size || (p.isLeaf() && e.flags != elementFlags) {
			return errLayout
		}
		key := p[e.start : e.start+e.keySize]
		if bytes.Compare(previous, key) >= 0 {
			return errLayout
		}
		previous = key
		next = e.end()
	}
	if size-next > slack || !isZero(p[next:min(size, next+elementSize)]) {
		return errLayout
	}
	return nil
}

func isZero(data []byte) bool {
	return len(bytes.TrimLeft(data, "\x00")) == 0
}

// checkRecords verifies the checksums in a leaf.
func (p page) checkRecords(table string) error {
	sums := summerOf(table)
	for i := range p.count() {
		if _, sound := sums.strip(p.key(i), p.value(i)); !sound {
			return fmt.Errorf("has the record %.80q, which does not match its checksum", p.key(i))
		}
	}
	return nil
}

// A keyRange is the keys that a parent gives to a page: from low, which is the page's first key,
// to below high. Nil means no limit.
type keyRange struct {
	low, high []byte
}

func (r keyRange) has(key []byte) bool {
	return bytes.Compare(key, r.low) >= 0 && (r.high == nil || bytes.Compare(key, r.high) < 0)
}

func (r keyRange) check(p page) error {
	if p.count() == 0 {
		return nil
	}
	if (r.low != nil && !bytes.Equal(r.low, p.key(0))) || !r.has(p.key(p.count()-1)) {
		return errMisplaced
	}
	return nil
}

// A node is the place of a page in the tree of a table.
type node struct {
	// table is empty in the tree that lists the tables.
	table string
	id    uint64
	// inline is the content of a small table, which lies within page id of the list of tables.
	inline page
	keys   keyRange
	depth  int
}

// child returns the place of a branch's child.
func (n node) child(branch page, i int) node {
	keys := keyRange{low: branch.key(i), high: n.keys.high}
	if i+1 < branch.count() {
		keys.high = branch.key(i + 1)
	}
	return node{table: n.table, id: branch.element(i).child, keys: keys, depth: n.depth + 1}
}

// tableRoot returns the root of a table that is listed in a leaf of the list of tables.
func (n node) tableRoot(leaf page, i int) node {
	root := node{table: string(leaf.key(i)), id: n.id, inline: page{}}
	bucket := leaf.value(i)
	switch {
	case len(bucket) == bucketHeaderSize:
		root.id = native.Uint64(bucket)
		root.inline = nil
	case len(bucket) > bucketHeaderSize && native.Uint64(bucket) == 0:
		root.inline = bucket[bucketHeaderSize:]
	}
	return root
}

func (n node) describe(fault error) string {
	if n.table == "" {
		return fmt.Sprintf("page %d, which lists the tables, %v", n.id, fault)
	}
	return fmt.Sprintf("page %d, of the table %s, %v", n.id, printable(n.table), fault)
}

// printable escapes a name that may be damaged.
func printable(name string) string {
	quoted := fmt.Sprintf("%+.40q", name)
	return quoted[1 : len(quoted)-1]
}

// A pageFile gives the pages of a file.
type pageFile struct {
	read     func(offset, size int64) ([]byte, error)
	pageSize int64
	// pages counts the pages that may be read.
	pages uint64
}

func (f pageFile) page(id uint64) (page, error) {
	if id < firstDataPage || id >= f.pages {
		return nil, errOutOfRange
	}
	offset := int64(id) * f.pageSize
	data, err := f.read(offset, f.pageSize)
	if err != nil {
		return nil, err
	}

	first := page(data)
	switch {
	case first.id() != id:
		return nil, errNotAPage
	case first.overflow() == 0:
		return first, nil
	case id+first.overflow() >= f.pages:
		return nil, errOutOfRange
	}
	return f.read(offset, int64(1+first.overflow())*f.pageSize)
}

// load returns the page of a node. It checks all but the records.
func (f pageFile) load(n node) (page, error) {
	if n.inline != nil {
		if err := n.inline.checkLayout(0, 0); err != nil || !n.inline.isLeaf() {
			return nil, errLayout
		}
		return n.inline, nil
	}

	p, err := f.page(n.id)
	if err != nil {
		return nil, err
	}
	var elementFlags uint32
	if n.table == "" {
		elementFlags = bucketFlag
	}
	if err := p.checkLayout(elementFlags, f.pageSize); err != nil {
		return nil, err
	}
	// An empty table is inline, so only the list of tables of a new file is an empty page.
	mayBeEmpty := n.table == "" && n.depth == 0 && p.isLeaf()
	if n.depth > maxDepth || (p.count() == 0 && !mayBeEmpty) {
		return nil, errMisplaced
	}
	return p, n.keys.check(p)
}
