package storage

import (
	"archive/tar"
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/store/catalog"
	"cmmail/internal/testenv"
)

// firstFormatStore unpacks a store that the first release has written.
func firstFormatStore(t *testing.T) Options {
	dir := otherFileSystem(t)
	archive := testenv.Root() + "/integration/testdata/format1.tar.gz"
	testenv.Check(t, exec.Command(testenv.Tool(t, "tar"), "-xzf", archive, "-C", dir).Run())
	opts := embedded.options(t)
	opts.Dir = filepath.Join(dir, "data")
	opts.KeyFile = filepath.Join(opts.Dir, keyName)
	return opts
}

func TestAStoreOfTheFirstFormatIsRepairedToo(t *testing.T) {
	t.Parallel()
	withEveryPageLost(t, firstFormatStore(t), func(f *fixture) {
		said := f.repair()
		if f.entries() == nil {
			t.Error("nothing is left:", said)
		}
	})
}

func TestABackupOfTheFirstFormatRestoresUnlessItIsDamaged(t *testing.T) {
	t.Parallel()
	original := firstFormatStore(t)
	restore := func() (Options, error) {
		var backup bytes.Buffer
		archive := tar.NewWriter(&backup)
		testenv.Check(t, errors.Join(archive.AddFS(os.DirFS(original.Dir)), archive.Close()))
		opts := embedded.options(t)
		return opts, Restore(&backup, opts, nil)
	}
	testenv.Check(t, os.RemoveAll(filepath.Join(original.Dir, "queue")))

	opts, err := restore()
	testenv.Check(t, err)
	if f := openFixture(t, opts); f.faults() != nil || f.entries() == nil {
		t.Error("the restored store has", f.faults(), f.entries())
	}

	(&fixture{t: t, opts: original}).overwriteCatalog(0, make([]byte, os.Getpagesize()))
	if _, err := restore(); !says(err, "damaged") {
		t.Error("got", err)
	}
}

// removeChecksums turns a catalog in PostgreSQL into one of the first format.
func removeChecksums(tx catalog.Tx) error {
	for _, table := range allTables {
		rows := map[string]string{}
		err := tx.Scan(table, "", "", func(key string, stored []byte) bool {
			rows[key] = string(stored[:bytes.LastIndexByte(stored, '#')])
			return true
		})
		if err != nil {
			return err
		}
		for key, value := range rows {
			tx.Put(table, key, []byte(value))
			if name, isSequence := strings.CutPrefix(key, "sequence "); isSequence {
				tx.Delete(table, key)
				tx.Put("sequences", name, []byte(value))
			}
		}
	}
	return tx.Put(metaTable, metaFormat, []byte(firstFormat))
}

func TestAClusterIsUpgradedOnceItsLastOldNodeHasStopped(t *testing.T) {
	t.Parallel()
	opts := postgresAndFolder.options(t)
	opts.Serves = true
	f := openFixture(t, opts)
	links := f.fill(4)
	f.check(f.Close())

	db, err := catalog.OpenDatabase(opts.Catalog, opts.CatalogPassword)
	f.check(err)
	defer db.Close()
	f.check(db.Update(removeChecksums))
	f.check(db.Update(func(tx catalog.Tx) error {
		return tx.Put("nodes", "old", []byte(`{"name":"old-node","until":"2999-01-01T00:00:00Z"}`))
	}))

	f.open()
	f.stopBackground()
	_, err = f.Check(true, nil)
	if !says(err, "have stopped: old-node") || !errors.Is(f.Ready(), ErrUnavailable) {
		t.Fatal("beside an old node:", err)
	}

	f.check(db.Update(func(tx catalog.Tx) error { return tx.Delete("nodes", "old") }))
	f.health.catalog.set(f.probeCatalog(), f.log)
	if f.countLost(links) > 0 || f.faults() != nil {
		t.Error("after the upgrade:", f.faults())
	}
	if id := f.link(f.send("", clip, share("a", "b"))).Sending.ID; id != "00000005" {
		t.Error("the next sending is", id)
	}
}
