package catalog

import (
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strconv"
	"sync/atomic"
)

// Every stored value ends in "#" and eight hex digits: the CRC-32C of its table, its key and
// itself. Whether values have checksums is a property of the whole catalog, so no damage to a value
// can exempt it.
const checksumSize = 9

const (
	// MetaTable describes the catalog as a whole. Its values are plain text.
	MetaTable = "meta"
	// sequencePrefix and a table's name make the key of that table's sequence in MetaTable.
	sequencePrefix = "sequence "
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A summer computes the checksums of one table.
type summer uint32

func summerOf(table string) summer {
	return summer(crc32.Checksum([]byte(table), castagnoli))
}

func (s summer) sum(key, value []byte) [checksumSize]byte {
	// The key's length goes in, because the boundary between key and value can be damaged too.
	crc := crc32.Update(uint32(s)+uint32(len(key)), castagnoli, key)
	crc = crc32.Update(crc, castagnoli, value)

	var raw [4]byte
	binary.BigEndian.PutUint32(raw[:], crc)
	text := [checksumSize]byte{'#'}
	hex.Encode(text[1:], raw[:])
	return text
}

// add returns a copy of value, followed by its checksum.
func (s summer) add(key, value []byte) []byte {
	sum := s.sum(key, value)
	stored := make([]byte, 0, len(value)+checksumSize)
	stored = append(stored, value...)
	return append(stored, sum[:]...)
}

// strip reverses add, and reports whether the checksum was right.
func (s summer) strip(key, stored []byte) ([]byte, bool) {
	end := len(stored) - checksumSize
	if end < 0 {
		return nil, false
	}
	return stored[:end], s.sum(key, stored[:end]) == [checksumSize]byte(stored[end:])
}

// A checkedCatalog adds a checksum to what is written to another catalog, and verifies what is read.
type checkedCatalog struct {
	Catalog
	// file is the lowest layer of Catalog. It is nil in PostgreSQL.
	file *fileCatalog
	// plain is set while a file has format 1, whose values have no checksums.
	plain atomic.Bool
}

// WithChecksums returns the catalog that a store keeps in a database.
func WithChecksums(d *Database) Catalog {
	return &checkedCatalog{Catalog: d}
}

// DatabaseOf returns the database that a catalog is in, or nil if it is in a file.
func DatabaseOf(c Catalog) *Database {
	if checked, ok := c.(*checkedCatalog); ok {
		c = checked.Catalog
	}
	database, _ := c.(*Database)
	return database
}

func (c *checkedCatalog) View(read func(Tx) error) error {
	return c.Catalog.View(c.checking(read))
}

func (c *checkedCatalog) Update(change func(Tx) error) error {
	return c.Catalog.Update(c.checking(change))
}

// checking adapts a function for a transaction of the layer below.
func (c *checkedCatalog) checking(use func(Tx) error) func(Tx) error {
	if c.plain.Load() {
		return use
	}
	return func(tx Tx) error { return use(checkedTx{Tx: tx}) }
}

// A checkedTx is a transaction of a [checkedCatalog].
type checkedTx struct {
	Tx
}

func (t checkedTx) Get(table, key string) ([]byte, bool, error) {
	stored, found, err := t.Tx.Get(table, key)
	if err != nil || !found {
		return nil, false, err
	}
	value, sound := summerOf(table).strip([]byte(key), stored)
	if !sound {
		return nil, false, damagedRecord(table, key)
	}
	return value, true, nil
}

func (t checkedTx) Scan(table, prefix, from string, visit func(string, []byte) bool) error {
	sums := summerOf(table)
	var damage error
	err := t.Tx.Scan(table, prefix, from, func(key string, stored []byte) bool {
		value, sound := sums.strip([]byte(key), stored)
		if !sound {
			damage = damagedRecord(table, key)
			return false
		}
		return visit(key, value)
	})
	if err != nil {
		return err
	}
	return damage
}

func (t checkedTx) Put(table, key string, value []byte) error {
	return t.Tx.Put(table, key, summerOf(table).add([]byte(key), value))
}

// Sequence reads a record, because the counters of the layer below have no checksums.
func (t checkedTx) Sequence(table string) (uint64, error) {
	text, found, err := t.Get(MetaTable, sequencePrefix+table)
	if err != nil || !found {
		return 0, err
	}
	return strconv.ParseUint(string(text), 10, 64)
}

func (t checkedTx) SetSequence(table string, n uint64) error {
	if n == 0 {
		return t.Delete(MetaTable, sequencePrefix+table)
	}
	return t.Put(MetaTable, sequencePrefix+table, strconv.AppendUint(nil, n, 10))
}
