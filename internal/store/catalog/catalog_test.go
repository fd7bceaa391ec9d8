package catalog

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// testTable is one that the schema of PostgreSQL has.
const testTable = "links"

func openFile(t *testing.T) Catalog {
	db, err := openUnsynced(filepath.Join(t.TempDir(), "catalog"))
	testenv.Check(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

// A model applies each operation both to a transaction and to a map, and compares what they answer.
type model struct {
	t    *testing.T
	tx   Tx
	rows map[string]string
}

func (m model) put(key, value string) {
	m.rows[key] = value
	testenv.Check(m.t, m.tx.Put(testTable, key, []byte(value)))
}

func (m model) delete(key string) {
	delete(m.rows, key)
	testenv.Check(m.t, m.tx.Delete(testTable, key))
}

func (m model) clear() {
	clear(m.rows)
	testenv.Check(m.t, m.tx.Clear(testTable))
}

func (m model) get(key string) {
	value, found, err := m.tx.Get(testTable, key)
	testenv.Check(m.t, err)
	want, exists := m.rows[key]
	if found != exists || string(value) != want {
		m.t.Fatalf("%q is %q, %v; want %q, %v", key, value, found, want, exists)
	}
}

func (m model) scan(prefix, from string) {
	var got, want []string
	testenv.Check(m.t, m.tx.Scan(testTable, prefix, from, func(key string, value []byte) bool {
		got = append(got, key+"="+string(value))
		return true
	}))
	for _, key := range slices.Sorted(maps.Keys(m.rows)) {
		if strings.HasPrefix(key, prefix) && key >= from {
			want = append(want, key+"="+m.rows[key])
		}
	}
	if !slices.Equal(got, want) {
		m.t.Fatalf("under %q from %q: got %.200q, want %.200q", prefix, from, got, want)
	}
}

func (m model) randomOperation(random *rand.Rand) {
	permille := random.IntN(1000)
	key := awkwardText(random, 3) + "a"
	other := awkwardText(random, 2)
	switch {
	case permille < 400:
		m.put(key, other)
	case permille < 550:
		m.delete(key)
	case permille < 650:
		testenv.Check(m.t, m.tx.Expect(testTable, []string{key, other + "a"}))
	case permille < 850:
		m.get(key)
	case permille < 999:
		m.scan(other, key)
	default:
		m.clear()
	}
}

// overflow writes more rows than a transaction caches, and than a page of a scan has.
func (m model) overflow() {
	for i := range maxCachedRows + 10 {
		m.put(fmt.Sprint("many", i), "")
	}
	m.scan("many", "")
	m.clear()
}

// awkwardText returns up to maxLength characters of the kinds that SQL or a collation might mishandle.
func awkwardText(random *rand.Rand, maxLength int) string {
	characters := []string{"\x00", "a", "é", "\xff", "'"}
	var text strings.Builder
	for range random.IntN(maxLength + 1) {
		text.WriteString(characters[random.IntN(len(characters))])
	}
	return text.String()
}

// testAsSortedMap runs random transactions, of which every fourth is rolled back.
func testAsSortedMap(t *testing.T, catalog Catalog) {
	errRollback := errors.New("rolled back on purpose")
	random := rand.New(rand.NewPCG(1, 2))
	committed := map[string]string{}
	for round := range 60 {
		rows := maps.Clone(committed)
		err := catalog.Update(func(tx Tx) error {
			m := model{t: t, tx: tx, rows: rows}
			for range 60 {
				m.randomOperation(random)
			}
			if round == 30 {
				m.overflow()
			}
			if round%4 == 3 {
				return errRollback
			}
			return nil
		})
		if !errors.Is(err, errRollback) {
			testenv.Check(t, err)
			committed = rows
		}

		testenv.Check(t, catalog.View(func(tx Tx) error {
			model{t: t, tx: tx, rows: committed}.scan("", "")
			return nil
		}))
	}
}

func TestAFileBehavesAsASortedMap(t *testing.T) {
	t.Parallel()
	testAsSortedMap(t, openFile(t))
}

func TestAFileIsOpenOnlyOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "catalog")
	first, err := OpenFile(path, 0)
	testenv.Check(t, err)
	defer first.Close()
	if _, err := OpenFile(path, 0); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v, want ErrBusy", err)
	}
}

func TestAFileRefusesAKeyThatPostgreSQLWould(t *testing.T) {
	err := openFile(t).Update(func(tx Tx) error {
		return tx.Put(testTable, strings.Repeat("k", maxKeyLength+1), nil)
	})
	if !errors.Is(err, errLongKey) {
		t.Errorf("got %v, want errLongKey", err)
	}
}

func TestCopyReplacesATableOfSeveralBatches(t *testing.T) {
	src := openFile(t)
	rows := map[string]string{}
	testenv.Check(t, src.Update(func(tx Tx) error {
		for i := range copyBatchRows + 1 {
			model{t: t, tx: tx, rows: rows}.put(fmt.Sprintf("%05d", i), "value")
		}
		return tx.SetSequence(testTable, 7)
	}))
	dst := openFile(t)
	testenv.Check(t, dst.Update(func(tx Tx) error {
		return tx.Put(testTable, "stale", nil)
	}))

	testenv.Check(t, src.View(func(tx Tx) error {
		copied, err := Copy(dst, tx, []string{testTable, "empty"})
		if copied != len(rows) {
			t.Errorf("copied %d rows, want %d", copied, len(rows))
		}
		return err
	}))
	testenv.Check(t, dst.View(func(tx Tx) error {
		model{t: t, tx: tx, rows: rows}.scan("", "")
		sequence, err := tx.Sequence(testTable)
		if sequence != 7 {
			t.Errorf("the sequence is %d, want 7", sequence)
		}
		return err
	}))
}
