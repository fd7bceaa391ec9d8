package catalog

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"cmmail/internal/store/disk"
)

// A RepairPlan is what [Repair] must know of the store.
type RepairPlan struct {
	// Tables names all tables. Durable names those whose records may be taken from the commit before
	// the last. Harmless names those whose records may be taken even if they have been deleted.
	Tables, Durable, Harmless []string
	// Guess returns the table of a record of format 1 by its looks, or "".
	Guess func(key string, value []byte) string
	// Aside is the path of a new file, which keeps what was damaged.
	Aside string
	// Mend makes the saved records agree with each other. If it fails, nothing is changed.
	Mend func(Tx, Loss) error
}

// A Loss says what a repair could not save.
type Loss struct {
	// Tables names the tables of which records may be missing.
	Tables []string
	// LastChange says that the last transaction may be undone, in whole or in part.
	LastChange bool
}

// Has reports whether records of a table may be missing.
func (l Loss) Has(table string) bool {
	return slices.Contains(l.Tables, table)
}

// Repair keeps every record that still reads, and returns the catalog to go on with. If that is
// another, the caller closes the old one. Wherever it is interrupted, it can be run again.
func Repair(c Catalog, plan RepairPlan) (Catalog, error) {
	checked := c.(*checkedCatalog)
	if checked.file != nil {
		return checked.file.repair(plan)
	}
	return c, repairDatabase(checked.Catalog, plan)
}

// Readable visits the records that [Repair] would save from a damaged file, and writes nothing. If a
// key comes twice, the first record counts.
func Readable(c Catalog, plan RepairPlan, visit func(table string, key, value []byte)) (Loss, error) {
	file := c.(*checkedCatalog).file
	file.writing.Lock()
	defer file.writing.Unlock()
	return salvage(file.file, plan, visit)
}

// repairDatabase deletes the damaged rows, after it has written them to a file.
func repairDatabase(db Catalog, plan RepairPlan) error {
	return db.Update(func(tx Tx) error {
		if err := checkAllHaveChecksums(tx); err != nil {
			return err
		}
		var rows []storedRow
		if err := eachDamagedRow(tx, plan.Tables, func(r storedRow) { rows = append(rows, r) }); err != nil {
			return err
		}
		text, err := json.Marshal(rows)
		if err != nil {
			return err
		}
		if err := disk.WriteFile(plan.Aside, text); err != nil {
			return err
		}

		var loss Loss
		for _, r := range rows {
			if !loss.Has(r.Table) {
				loss.Tables = append(loss.Tables, r.Table)
			}
			if err := tx.Delete(r.Table, string(r.Key)); err != nil {
				return err
			}
		}
		return plan.Mend(checkedTx{Tx: tx}, loss)
	})
}

// checkAllHaveChecksums keeps rows that never had a checksum from being taken for damaged ones.
func checkAllHaveChecksums(tx Tx) error {
	var anySound, isUpgrading bool
	err := tx.Scan(MetaTable, "", "", func(key string, stored []byte) bool {
		_, sound := summed.decode(MetaTable, []byte(key), stored)
		anySound = anySound || sound
		isUpgrading = isUpgrading || key == upgradeKey
		return true
	})
	if err != nil {
		return err
	}
	if !anySound || isUpgrading {
		return errors.New("it was damaged before all its records had checksums: restore it from a backup")
	}
	return nil
}

// repair builds a new file, which takes the place of the old one only when it is complete.
func (c *fileCatalog) repair(plan RepairPlan) (Catalog, error) {
	// Once the damage is noted, no writer follows the one that may be at work.
	_ = c.note(newDamage("it is being repaired"))
	c.writing.Lock()
	defer c.writing.Unlock()

	path := c.path + ".new"
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	defer os.Remove(path)
	loss, err := salvageInto(path, c.file, plan)
	if err != nil {
		return nil, fmt.Errorf("saving the records to %s: %w", path, err)
	}

	repaired, err := OpenFile(path, 0)
	if err != nil {
		return nil, err
	}
	if err := c.replaceWith(repaired.(*checkedCatalog), plan, loss); err != nil {
		return nil, errors.Join(err, repaired.Close())
	}
	return repaired, nil
}

func (c *fileCatalog) replaceWith(repaired *checkedCatalog, plan RepairPlan, loss Loss) error {
	if err := repaired.Update(func(tx Tx) error { return plan.Mend(tx, loss) }); err != nil {
		return err
	}
	// A later repair may go back by one commit, and must not undo this one.
	if err := repaired.Update(func(Tx) error { return nil }); err != nil {
		return err
	}
	if err := disk.Adopt(repaired.file.path); err != nil {
		return err
	}
	if err := os.Link(c.path, plan.Aside); err != nil {
		return fmt.Errorf("keeping the damaged file: %w", err)
	}
	if err := os.Rename(repaired.file.path, c.path); err != nil {
		return err
	}
	repaired.file.path = c.path
	return disk.SyncDir(filepath.Dir(c.path))
}

// salvageInto writes what can be saved of a file to a new one, which it does not sync.
func salvageInto(path string, damaged *os.File, plan RepairPlan) (Loss, error) {
	db, err := openUnsynced(path)
	if err != nil {
		return Loss{}, err
	}
	w := &recordWriter{db: db}
	loss, err := salvage(damaged, plan, w.save)
	w.flush()
	return loss, errors.Join(err, w.err, db.Close())
}

// A recordWriter writes records in batches, and keeps its first error.
type recordWriter struct {
	db   Catalog
	rows []storedRow
	size int
	err  error
}

func (w *recordWriter) save(table string, key, value []byte) {
	if table == MetaTable && string(key) == upgradeKey {
		return // Every record gets its checksum here.
	}
	w.rows = append(w.rows, storedRow{Table: table, Key: key, Value: value})
	w.size += len(value)
	if len(w.rows) >= upgradeBatchRows || w.size >= upgradeBatchBytes {
		w.flush()
	}
}

func (w *recordWriter) flush() {
	rows := w.rows
	w.rows = nil
	w.size = 0
	if w.err != nil {
		return
	}
	w.err = w.db.Update(func(tx Tx) error {
		for _, r := range rows {
			_, found, err := tx.Get(r.Table, string(r.Key))
			if err != nil {
				return err
			}
			if found || len(r.Key) > maxKeyLength {
				continue
			}
			if err := (checkedTx{Tx: tx}).Put(r.Table, string(r.Key), r.Value); err != nil {
				return err
			}
		}
		return nil
	})
}
