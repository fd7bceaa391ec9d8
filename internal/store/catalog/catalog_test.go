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

	"cmmail/internal/store/outage"
	"cmmail/internal/testenv"
)

func openDatabase(t *testing.T, settings ...string) (*Database, *testenv.Service, string) {
	server := testenv.PostgreSQL(t, settings...)
	t.Cleanup(server.Close)
	url := server.NewDatabase(t)
	db, err := OpenDatabase(url, testenv.Password)
	testenv.Check(t, errors.Join(err, db.Prepare(true)))
	t.Cleanup(func() { db.Close() })
	return db, server, url
}

func TestBothBehaveAsASortedMap(t *testing.T) {
	t.Parallel()
	file, err := OpenFile(filepath.Join(t.TempDir(), "catalog"), 0)
	testenv.Check(t, err)
	defer file.Close()
	database, _, _ := openDatabase(t, "fsync=off")
	for _, c := range []Catalog{file, database} {
		r, committed := rand.New(rand.NewPCG(1, 2)), map[string]string{}
		text := func(most int) (s string) {
			for range r.IntN(most + 1) {
				s += []string{"\x00", "a", "é", "\xff", "'"}[r.IntN(5)]
			}
			return s
		}
		for round := range 60 {
			model := maps.Clone(committed)
			err := c.Update(func(tx Tx) error {
				for range 60 {
					step(t, tx, model, r.IntN(1000), text(3)+"a", text(2))
				}
				if round == 30 { // more than a transaction remembers, and than a page has
					for i := range maxKnown + 10 {
						step(t, tx, model, 0, fmt.Sprint("many", i), "")
					}
					step(t, tx, model, 900, "", "many")
					step(t, tx, model, 999, "", "")
				}
				if round%4 == 3 {
					return errors.ErrUnsupported
				}
				return nil
			})
			if err == nil {
				committed = model
			}
			testenv.Check(t, c.View(func(tx Tx) error { step(t, tx, committed, 900, "", ""); return nil }))
		}
	}
}

func step(t *testing.T, tx Tx, model map[string]string, kind int, key, other string) {
	const table = "links"
	switch {
	case kind < 400:
		model[key] = other
		testenv.Check(t, tx.Put(table, key, []byte(other)))
	case kind < 550:
		delete(model, key)
		testenv.Check(t, tx.Delete(table, key))
	case kind < 650:
		testenv.Check(t, tx.Expect(table, []string{key, other + "a"}))
	case kind < 850:
		value, found, err := tx.Get(table, key)
		if want, has := model[key]; err != nil || found != has || string(value) != want {
			t.Fatalf("%T: %q is %q, %v, %v", tx, key, value, found, err)
		}
	case kind < 999:
		var got, want []string
		testenv.Check(t, tx.Scan(table, other, key, func(k string, v []byte) bool { got = append(got, k+"="+string(v)); return true }))
		for _, k := range slices.Sorted(maps.Keys(model)) {
			if strings.HasPrefix(k, other) && k >= key {
				want = append(want, k+"="+model[k])
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%T: under %q from %q: %.200q, want %.200q", tx, other, key, got, want)
		}
	default:
		clear(model)
		testenv.Check(t, tx.Clear(table))
	}
}

func TestACommitOutlastsACrashWhateverTheServerIsSetTo(t *testing.T) {
	t.Parallel()
	db, server, _ := openDatabase(t, "synchronous_commit=off", "wal_writer_delay=10s")
	put := func(tx Tx) error { return tx.Put("meta", "promise", []byte("kept")) }
	testenv.Check(t, db.Update(put))
	server.Crash()
	server.Start(t)
	// The pool's connections are dead, which the caller does not notice.
	testenv.Check(t, db.View(func(tx Tx) error {
		value, _, err := tx.Get("meta", "promise")
		if string(value) != "kept" {
			t.Errorf("got %q", value)
		}
		return err
	}))
	server.Crash()
	if err := db.Update(put); !outage.MayPass(err) {
		t.Error("with the server down:", err)
	}
}

func TestABadURLDoesNotShowItsPassword(t *testing.T) {
	for _, url := range []string{"postgres://a:hun/ter2@db/x?sslmode=nonsense", "postgres://a:hunter2%zz@db/x", "postgres://db:port/x?password=hunter2"} {
		if _, err := OpenDatabase(url, ""); err == nil || strings.Contains(err.Error(), "ter2") {
			t.Errorf("%s: %v", url, err)
		}
	}
}
