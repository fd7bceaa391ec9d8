package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

var (
	sampleTables = []string{MetaTable, "links", "small", "large"}
	pageSize     = os.Getpagesize()
)

// records maps a table and a key, with a space between them, to a value.
type records map[string]string

func (r records) put(tx Tx, table, key, value string) error {
	r[table+" "+key] = value
	return tx.Put(table, key, []byte(value))
}

// memoryDir returns a folder in which a sync costs nothing, if there is one.
func memoryDir(t testing.TB) string {
	dir, err := os.MkdirTemp("/dev/shm", "cmmail-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// A sample is a catalog file with every kind of page. Its free pages have links as they were before
// they were withdrawn or deleted.
type sample struct {
	content []byte
	records records
	path    string
}

func linkKey(i int) string {
	// Long keys give the tree three levels.
	return fmt.Sprintf("%03d%s", i, strings.Repeat("k", 250))
}

func newSample(t *testing.T) sample {
	s := sample{records: records{}, path: filepath.Join(memoryDir(t), "catalog")}
	c, err := OpenFile(s.path, 0)
	testenv.Check(t, err)
	const links = 120
	testenv.Check(t, c.Update(func(tx Tx) error {
		for i := range links {
			s.records.put(tx, "links", linkKey(i), `"works"`)
		}
		s.records.put(tx, "small", "key", `"value"`)
		s.records.put(tx, MetaTable, FormatKey, "2")
		return s.records.put(tx, "large", "key", `"`+strings.Repeat("x", 2*pageSize)+`"`)
	}))
	testenv.Check(t, c.Update(func(tx Tx) error {
		for i := 0; i < links/2; i += 10 {
			s.records.put(tx, "links", linkKey(i), `"withdrawn"`)
			delete(s.records, "links "+linkKey(i+1))
			tx.Delete("links", linkKey(i+1))
		}
		return nil
	}))
	testenv.Check(t, c.Update(func(tx Tx) error { return s.records.put(tx, "small", "last", `"change"`) }))

	size := readCommits(c.(*checkedCatalog).file.file)[0].pages * uint64(pageSize)
	testenv.Check(t, c.Close())
	s.content = testenv.Read(t, s.path)[:size]
	return s
}

func readAll(c Catalog) (records, error) {
	all := records{}
	err := c.View(func(tx Tx) error {
		for _, table := range sampleTables {
			err := tx.Scan(table, "", "", func(key string, value []byte) bool {
				all[table+" "+key] = string(value)
				return true
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	return all, err
}

func isDamage(err error) bool {
	_, ok := errors.AsType[*Damage](err)
	return ok
}

// overwrite changes the file in place, as a failing disk does under a running server.
func overwrite(t *testing.T, path string, content []byte) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	testenv.Check(t, err)
	defer file.Close()
	_, err = file.Write(content)
	testenv.Check(t, errors.Join(err, file.Truncate(int64(len(content)))))
}

// try damages the sample, before it is opened or after, and repairs it. It returns how many records
// are lost.
func (s sample) try(t *testing.T, name string, damaged []byte, whileOpen bool) int {
	t.Helper()
	overwrite(t, s.path, damaged)
	if whileOpen {
		overwrite(t, s.path, s.content)
	}
	c, err := OpenFileAsItIs(s.path, 0, false)
	testenv.Check(t, err)
	defer c.Close()
	overwrite(t, s.path, damaged)

	got, readErr := readAll(c)
	if err := Verify(c, nil); !isDamage(err) {
		if err != nil || readErr != nil || !maps.Equal(got, s.records) {
			t.Fatalf("%s: no damage is found (%v), but reading gives %d records and %v", name, err, len(got), readErr)
		}
		return 0
	}
	if err := c.Update(func(Tx) error { return nil }); !isDamage(err) {
		t.Fatalf("%s: a write gives %v", name, err)
	}
	return s.repair(t, name, c, damaged)
}

func (s sample) repair(t *testing.T, name string, c Catalog, damaged []byte) (lost int) {
	t.Helper()
	var loss Loss
	plan := RepairPlan{
		Tables:  sampleTables,
		Durable: sampleTables,
		Guess:   func(string, []byte) string { return "" },
		Aside:   s.path + ".aside",
		Mend: func(_ Tx, found Loss) error {
			loss = found
			return nil
		},
	}
	defer os.Remove(plan.Aside)
	repaired, err := Repair(c, plan)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	defer repaired.Close()
	if !bytes.Equal(testenv.Read(t, plan.Aside), damaged) {
		t.Errorf("%s: the damaged file is not kept as it was", name)
	}

	saved, err := readAll(repaired)
	testenv.Check(t, err)
	for key, value := range saved {
		if s.records[key] != value {
			t.Fatalf("%s: %.12s has come back as %.20s", name, key, value)
		}
	}
	for key := range s.records {
		table, _, _ := strings.Cut(key, " ")
		if _, found := saved[key]; found {
			continue
		}
		lost++
		if !loss.Has(table) && (key != "small last" || !loss.LastChange) {
			t.Fatalf("%s: %.12s is gone, and the loss is %+v", name, key, loss)
		}
	}
	return lost
}

func TestAnyPageCanBeLostAndCostsOnlyItsOwnRecords(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	random := rand.NewChaCha8([32]byte{1})
	for id := range len(s.content) / pageSize {
		was := page(s.content[id*pageSize:][:pageSize])
		mayLose := 0
		switch {
		case was.id() != uint64(id):
			mayLose = 1 // It is an overflow page.
		case was.isLeaf():
			mayLose = was.count()
		}

		for variant := range 4 {
			damaged := slices.Clone(s.content)
			target := damaged[id*pageSize:][:pageSize]
			clear(target)
			if variant >= 2 {
				random.Read(target)
			}
			name := fmt.Sprintf("page %d, variant %d", id, variant)
			if lost := s.try(t, name, damaged, variant%2 == 1); lost > mayLose {
				t.Errorf("%s: %d records are lost, and it had %d", name, lost, mayLose)
			}
		}
	}
}

func TestBothMetaPagesCanBeLostWithoutLosingARecord(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	damaged := slices.Clone(s.content)
	clear(damaged[:2*pageSize])
	for _, whileOpen := range []bool{false, true} {
		if lost := s.try(t, "both", damaged, whileOpen); lost > 0 {
			t.Errorf("%d records are lost", lost)
		}
	}
}

func TestAFileCanBeCutAnywhere(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	for size := 0; size < len(s.content); size += pageSize + 1000 {
		s.try(t, fmt.Sprint("cut at ", size), s.content[:size], size%3 == 0)
	}
}

// FAULTS=all tries more bits.
func TestNoFlippedBitIsTakenForTheTruth(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	rounds := 300
	if os.Getenv("FAULTS") == "all" {
		rounds = 8000
	}
	random := rand.New(rand.NewPCG(1, 2))
	for round := range rounds {
		// Most flips go to the start of a page, where its structure is.
		within := []int{16, 96, 256, pageSize}[round%4]
		at := random.IntN(len(s.content)/pageSize)*pageSize + random.IntN(within)
		bit := random.IntN(8)
		damaged := slices.Clone(s.content)
		damaged[at] ^= 1 << bit
		s.try(t, fmt.Sprintf("page %d, byte %d, bit %d", at/pageSize, at%pageSize, bit), damaged, round%3 == 0)
	}
}

// bbolt would recurse until the stack overflows, which ends the process.
func TestABranchThatLeadsToItselfIsDamage(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	for name, use := range map[string]func(Tx) error{
		"put":    func(tx Tx) error { return tx.Put("links", linkKey(0), nil) },
		"delete": func(tx Tx) error { return tx.Delete("links", linkKey(0)) },
		"clear":  func(tx Tx) error { return tx.Clear("links") },
		"scan":   func(tx Tx) error { return tx.Scan("links", "", "", func(string, []byte) bool { return true }) },
	} {
		overwrite(t, s.path, s.content)
		c, err := OpenFile(s.path, 0)
		testenv.Check(t, err)
		damaged := slices.Clone(s.content)
		for id := range len(damaged) / pageSize {
			if p := page(damaged[id*pageSize:]); p.flags() == branchFlag {
				native.PutUint64(p[pageHeaderSize+8:], uint64(id))
			}
		}
		overwrite(t, s.path, damaged)

		if err := c.Update(use); !isDamage(err) {
			t.Errorf("%s gives %v", name, err)
		}
		c.Close()
	}
}

func TestADamagedKeyDoesNotPassForAMissingOne(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	for _, change := range [][2]string{{linkKey(70), linkKey(70)[:20] + "j"}, {"links", "linkr"}} {
		overwrite(t, s.path, s.content)
		c, err := OpenFile(s.path, 0)
		testenv.Check(t, err)
		changed := change[1] + change[0][len(change[1]):]
		overwrite(t, s.path, bytes.ReplaceAll(s.content, []byte(change[0]), []byte(changed)))

		err = c.View(func(tx Tx) error {
			_, _, err := tx.Get("links", linkKey(70))
			return err
		})
		if !isDamage(err) {
			t.Errorf("%.10s: got %v", changed, err)
		}
		c.Close()
	}
}

// The guard knows more about bbolt's trees than bbolt promises, so many shapes of tree are tried.
func TestNoSoundFileIsTakenForDamaged(t *testing.T) {
	t.Parallel()
	c, err := OpenFile(filepath.Join(memoryDir(t), "catalog"), 0)
	testenv.Check(t, err)
	defer c.Close()
	testAsSortedMap(t, c)

	random := rand.New(rand.NewPCG(3, 4))
	for range 150 {
		testenv.Check(t, c.Update(func(tx Tx) error {
			for range 3 {
				first := random.IntN(1000)
				deletes := random.IntN(2) == 0
				for i := first; i < first+random.IntN(3000)/4 && i < 1000; i++ {
					if deletes {
						testenv.Check(t, tx.Delete("links", linkKey(i)))
						continue
					}
					testenv.Check(t, tx.Put("links", linkKey(i), make([]byte, 1<<random.IntN(14))))
				}
				testenv.Check(t, tx.Scan("links", "", linkKey(first), func(string, []byte) bool { return false }))
			}
			return nil
		}))
		testenv.Check(t, Verify(c, nil))
	}
}

func TestAClosedFileIsNotTakenForDamaged(t *testing.T) {
	t.Parallel()
	c, err := OpenFile(filepath.Join(memoryDir(t), "catalog"), 0)
	testenv.Check(t, err)
	testenv.Check(t, c.Close())
	nothing := func(Tx) error { return nil }
	for _, err := range []error{c.View(nothing), c.Update(nothing), Verify(c, nil)} {
		if err == nil || isDamage(err) {
			t.Error("got", err)
		}
	}
}

func TestAChecksumCoversTableKeyAndValue(t *testing.T) {
	stored := summerOf("links").add([]byte("key"), []byte(`{"size":1}`))
	if value, sound := summerOf("links").strip([]byte("key"), stored); !sound || string(value) != `{"size":1}` {
		t.Errorf("got %q, %v", value, sound)
	}

	isSound := func(table, key string, stored []byte) bool {
		_, sound := summerOf(table).strip([]byte(key), stored)
		return sound
	}
	if isSound("media", "key", stored) || isSound("links", "kez", stored) || isSound("links", "key{", stored[1:]) {
		t.Error("a record passes under another table or key")
	}
	for bit := range 8 * len(stored) {
		flipped := slices.Clone(stored)
		flipped[bit/8] ^= 1 << (bit % 8)
		if isSound("links", "key", flipped) || isSound("links", "key", stored[:bit/8]) {
			t.Errorf("bit %d", bit)
		}
	}
}

// BenchmarkRead compares three lookups, as for a link, with and without the guard and the checksums.
func BenchmarkRead(b *testing.B) {
	c, err := OpenFile(filepath.Join(memoryDir(b), "catalog"), 0)
	testenv.Check(b, err)
	defer c.Close()
	tables := []string{"links", "sendings", "media"}
	const rows = 100_000
	for _, table := range tables {
		testenv.Check(b, c.Update(func(tx Tx) error {
			for i := range rows {
				tx.Put(table, fmt.Sprintf("%026d", i), make([]byte, 300))
			}
			return nil
		}))
	}

	for name, c := range map[string]Catalog{"checked": c, "bare": c.(*checkedCatalog).file.boltCatalog} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				key := fmt.Sprintf("%026d", rand.IntN(rows))
				c.View(func(tx Tx) error {
					for _, table := range tables {
						tx.Get(table, key)
					}
					return nil
				})
			}
		})
	}
	b.Run("verify", func(b *testing.B) {
		b.SetBytes(int64(readCommits(c.(*checkedCatalog).file.file)[0].pages) * int64(pageSize))
		for b.Loop() {
			testenv.Check(b, Verify(c, nil))
		}
	})
}
