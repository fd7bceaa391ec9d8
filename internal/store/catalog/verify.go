package catalog

import (
	"fmt"
	"os"
)

const noMetaPages = "both meta pages have been overwritten or cut off"

// Verify reads a whole catalog through, and returns [Damage] if any of it does not read. The
// catalog stays in use meanwhile. In a database, only the named tables are read.
func Verify(c Catalog, tables []string) error {
	checked := c.(*checkedCatalog)
	if checked.file != nil {
		return checked.file.verify()
	}

	damage := &Damage{}
	err := Snapshot(checked.Catalog, func(tx Tx) error {
		return eachDamagedRow(tx, tables, func(r storedRow) {
			damage.add("%s", damagedRecord(r.Table, string(r.Key)).Faults[0])
		})
	})
	if err != nil {
		return err
	}
	return damage.orNil()
}

// A storedRow is a record with its checksum.
type storedRow struct {
	Table string `json:"table"`
	Key   []byte `json:"key"`
	Value []byte `json:"value"`
}

func eachDamagedRow(tx Tx, tables []string, visit func(storedRow)) error {
	for _, table := range tables {
		sums := summerOf(table)
		err := tx.Scan(table, "", "", func(key string, stored []byte) bool {
			if _, sound := sums.strip([]byte(key), stored); !sound {
				visit(storedRow{Table: table, Key: []byte(key), Value: stored})
			}
			return true
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *fileCatalog) verify() error {
	// While the transaction is open, no writer reuses the pages of its commit.
	c.writing.Lock()
	tx, beginErr := c.begin(false)
	commits := readCommits(c.file)
	c.writing.Unlock()
	if tx != nil {
		defer func() { _ = tx.Rollback() }() // It fails only for a transaction that has ended.
	}

	if _, err := verifyFile(c.file, commits); err != nil {
		return c.note(err)
	}
	return beginErr
}

// verifyFile checks every page of the last commit, and returns the kind of its records.
func verifyFile(osFile *os.File, commits []commit) (recordKind, error) {
	if len(commits) == 0 {
		return summed, newDamage("%s", noMetaPages)
	}
	file, err := readPages(osFile, commits)
	if err != nil {
		return summed, err
	}
	last := commits[0]
	present := file.pages
	file.pages = min(present, last.pages)

	kind := inspect(file, last.root)
	w := newWalker(file, kind)
	if len(commits) == 1 {
		w.damage.add("one of the two meta pages has been overwritten or cut off")
	}
	if present < last.pages {
		w.damage.add("the file has been cut short: it has %d of its %d pages", present, last.pages)
	}
	w.walk(node{id: last.root})
	w.checkFreePages(last)
	if kind == plain && len(w.broken) == 0 && lookUp(file, last.root, MetaTable, FormatKey) == nil {
		w.damage.add("the record that names the format is missing")
	}
	return kind, w.damage.orNil()
}

// checkFreePages checks, after a walk, that every page is either in use or free.
func (w *walker) checkFreePages(c commit) {
	free, own, err := w.file.freePages(c)
	if err != nil {
		w.damage.add("%s", describeFreelist(c, err))
		return
	}
	unreached, disputed := misfiled(w.file.pages, w.reached, free, own)
	for _, id := range disputed {
		w.damage.add("page %d is both in use and listed as free", id)
	}
	if len(unreached) > 0 && len(w.broken) == 0 {
		w.damage.add("page %d is neither in use nor listed as free (%d such pages)", unreached[0], len(unreached))
	}
}

func describeFreelist(c commit, fault error) string {
	return fmt.Sprintf("page %d, which lists the free pages, %v", c.freelist, fault)
}
