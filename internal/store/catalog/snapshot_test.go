package catalog

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func randomSnapshotKey(random *rand.Rand) string {
	return fmt.Sprintf("%c%d", 'a'+random.IntN(3), random.IntN(40))
}

// writeAtRandom commits or rolls back some changes, and keeps rows equal to the table.
func writeAtRandom(t *testing.T, c Catalog, random *rand.Rand, rows map[string]string) {
	changed := maps.Clone(rows)
	err := c.Update(func(tx Tx) error {
		m := model{t: t, tx: tx, rows: changed}
		for range 5 {
			switch n := random.IntN(200); {
			case n == 0:
				m.clear()
			case n < 70:
				m.delete(randomSnapshotKey(random))
			default:
				m.put(randomSnapshotKey(random), strings.Repeat("v", random.IntN(9)))
			}
		}
		testenv.Check(t, tx.SetSequence(testTable, random.Uint64()))
		if random.IntN(5) == 0 {
			return errRollBack
		}
		return nil
	})
	if errors.Is(err, errRollBack) {
		return
	}
	testenv.Check(t, err)
	clear(rows)
	maps.Copy(rows, changed)
}

func TestASnapshotIsBlindToLaterWrites(t *testing.T) {
	c := withUndoLogs(openFile(t))
	random := rand.New(rand.NewPCG(1, 2))
	rows := map[string]string{}

	// Each snapshot stays open while the later ones are read.
	var readSnapshots func(depth int)
	readSnapshots = func(depth int) {
		for range 20 {
			writeAtRandom(t, c, random, rows)
		}
		testenv.Check(t, c.Update(func(tx Tx) error { return tx.SetSequence(testTable, 7) }))
		testenv.Check(t, Snapshot(c, func(tx Tx) error {
			m := model{t: t, tx: tx, rows: maps.Clone(rows)}
			if depth > 0 {
				readSnapshots(depth - 1)
			}
			for range 15 {
				writeAtRandom(t, c, random, rows)
				m.get(randomSnapshotKey(random))
				m.scan(randomSnapshotKey(random)[:random.IntN(3)], randomSnapshotKey(random))
			}

			seen := map[string]string{}
			testenv.Check(t, tx.Scan(testTable, "", "", func(key string, value []byte) bool {
				seen[key] = string(value)
				writeAtRandom(t, c, random, rows)
				return true
			}))
			sequence, err := tx.Sequence(testTable)
			if !maps.Equal(seen, m.rows) || sequence != 7 {
				t.Errorf("between writes, it read %v and the sequence %d; want %v", seen, sequence, m.rows)
			}
			return err
		}))
	}
	for range 4 {
		readSnapshots(2)
	}
}

func TestASnapshotEndsRatherThanGrowWithoutBound(t *testing.T) {
	c := &undoCatalog{Catalog: openFile(t), maxBytes: 1000}
	err := Snapshot(c, func(snapshot Tx) error {
		for n := range 100 {
			testenv.Check(t, c.Update(func(tx Tx) error { return tx.Put(testTable, fmt.Sprint(n), nil) }))
		}
		return snapshot.Scan(testTable, "", "", func(key string, _ []byte) bool {
			t.Errorf("it has the later row %q", key)
			return true
		})
	})
	if !errors.Is(err, errSnapshotTooOld) || len(c.logs) > 0 {
		t.Errorf("got %v, with %d logs left", err, len(c.logs))
	}
}
