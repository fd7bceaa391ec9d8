package catalog

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"testing"

	"cmmail/internal/testenv"
)

// fillWithoutChecksums writes a catalog of format 1 whose upgrade takes several transactions.
func fillWithoutChecksums(t *testing.T, c Catalog, tables []string) records {
	written := records{}
	testenv.Check(t, c.Update(func(tx Tx) error {
		for i := range upgradeBatchRows + 10 {
			for _, table := range tables {
				written.put(tx, table, fmt.Sprintf("%05d", i), `{"a":"#00000000"}`)
			}
		}
		tx.SetSequence("links", 7)
		return tx.Put(MetaTable, FormatKey, []byte("1"))
	}))
	return written
}

// A stoppingCatalog commits one transaction, and reports that as failed.
type stoppingCatalog struct {
	Catalog
}

var errStopped = errors.New("stopped")

func (c stoppingCatalog) Update(change func(Tx) error) error {
	return errors.Join(c.Catalog.Update(change), errStopped)
}

// testUpgrade interrupts an upgrade after each of its transactions.
func testUpgrade(t *testing.T, tables []string, written records, open func() Catalog) {
	start := func(tx Tx) error { return tx.Put(MetaTable, FormatKey, []byte("2")) }
	var c Catalog
	stops := 0
	for {
		c = open()
		checked := c.(*checkedCatalog)
		checked.Catalog = stoppingCatalog{Catalog: checked.Catalog}
		err := Upgrade(c, tables, start)
		if !errors.Is(err, errStopped) || stops > 10 {
			testenv.Check(t, err)
			break
		}
		stops++
		if checked.file != nil {
			c.Close()
		}
	}
	defer c.Close()

	got := records{}
	testenv.Check(t, c.View(func(tx Tx) error {
		for _, table := range tables {
			testenv.Check(t, tx.Scan(table, "", "", func(key string, value []byte) bool {
				got[table+" "+key] = string(value)
				return true
			}))
		}
		sequence, err := tx.Sequence("links")
		if sequence != 7 {
			t.Errorf("the sequence is %d", sequence)
		}
		return err
	}))
	if !maps.Equal(got, written) || stops != 4 {
		t.Errorf("%d of %d records after %d transactions", len(got), len(written), stops)
	}
}

func TestTheUpgradeOfAFileCanStopAnywhere(t *testing.T) {
	t.Parallel()
	path := filepath.Join(memoryDir(t), "catalog")
	db, err := openUnsynced(path)
	testenv.Check(t, err)
	tables := []string{"media", "links"}
	written := fillWithoutChecksums(t, db, tables)
	testenv.Check(t, db.Close())

	testUpgrade(t, tables, written, func() Catalog {
		c, err := OpenFile(path, 0)
		testenv.Check(t, err)
		return c
	})
}

func TestTheUpgradeOfADatabaseCanStopAnywhere(t *testing.T) {
	t.Parallel()
	db, _ := openDatabase(t, "fsync=off")
	tables := []string{"media", "links"}
	written := fillWithoutChecksums(t, db, tables)
	testUpgrade(t, tables, written, func() Catalog { return WithChecksums(db) })
}
