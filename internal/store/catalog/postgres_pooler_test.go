package catalog

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/store/outage"
	"cmmail/internal/testenv"
)

func connect(t *testing.T, url, password string) *Database {
	db, err := OpenDatabase(url, password)
	testenv.Check(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

func countUp(tx Tx) error {
	n, err := tx.Sequence("meta")
	if err != nil {
		return err
	}
	return errors.Join(tx.SetSequence("meta", n+1), tx.Put("meta", "count", fmt.Append(nil, n+1)))
}

// readCount fails unless both rows that countUp writes agree. It reads them in two round trips.
func readCount(db *Database) (count uint64, err error) {
	err = db.View(func(tx Tx) error {
		count, _ = tx.Sequence("meta")
		text, found, err := tx.Get("meta", "count")
		if found && string(text) != fmt.Sprint(count) {
			return fmt.Errorf("one snapshot has both %d and %s", count, text)
		}
		return err
	})
	return count, err
}

// wantExactCount has some nodes count up and read at once, and returns how far they have counted.
func wantExactCount(t *testing.T, nodes ...*Database) uint64 {
	const workersPerNode, steps = 3, 10
	var workers errgroup.Group
	for i := range workersPerNode * len(nodes) {
		db := nodes[i%len(nodes)]
		workers.Go(func() error {
			for range steps {
				_, err := readCount(db)
				if err := errors.Join(err, db.Update(countUp)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	testenv.Check(t, workers.Wait())

	count, err := readCount(nodes[0])
	if want := workersPerNode * steps * len(nodes); err != nil || count != uint64(want) {
		t.Fatalf("they have counted to %d, want %d: %v", count, want, err)
	}
	return count
}

// preparedStatements counts those of the session that serves a transaction.
func preparedStatements(t *testing.T, db *Database) (count int) {
	query := "SELECT count(*) FROM pg_prepared_statements"
	testenv.Check(t, db.pool.QueryRow(t.Context(), query).Scan(&count))
	return count
}

func TestPgBouncer(t *testing.T) {
	t.Parallel()
	server := testenv.PostgreSQL(t, "synchronous_commit=off", "wal_writer_delay=10s")
	t.Cleanup(server.Close)
	url := server.NewDatabase(t)
	pooledURL := func(t *testing.T, mode string) string {
		pooler := testenv.PgBouncer(t, server, mode)
		t.Cleanup(pooler.Close)
		return server.Through(pooler, url)
	}

	for _, mode := range []string{"session", "transaction"} {
		t.Run(mode+" mode keeps every guarantee", func(t *testing.T) {
			pooled := pooledURL(t, mode)
			a := connect(t, pooled, testenv.Password)
			b := connect(t, pooled, testenv.Password)
			direct := connect(t, url, testenv.Password)
			testenv.Check(t, a.Prepare(true))
			testenv.Check(t, a.Update(func(tx Tx) error {
				return errors.Join(tx.Clear("meta"), tx.SetSequence("meta", 0))
			}))

			count := wantExactCount(t, a, b, direct)
			if preparedStatements(t, a) > 0 || preparedStatements(t, direct) == 0 {
				t.Error("statements must be prepared on a direct connection, and only there")
			}
			if mode == "session" {
				return
			}

			testenv.Check(t, a.Update(countUp))
			server.Crash()
			server.Start(t)
			if after, err := readCount(a); err != nil || after != count+1 {
				t.Errorf("after a crash, the count is %d, want %d: %v", after, count+1, err)
			}
		})
	}

	t.Run("what cannot work is refused with advice", func(t *testing.T) {
		pooled := pooledURL(t, "statement")
		for advice, db := range map[string]*Database{
			"set PgBouncer's pool_mode": connect(t, pooled, testenv.Password),
			"auth_file":                 connect(t, pooled, "wrong"),
			"ALTER ROLE":                connect(t, pooled+"?search_path=mail", testenv.Password),
		} {
			for _, err := range []error{db.Prepare(true), db.Update(countUp)} {
				if !errors.Is(err, outage.Err) || outage.MayPass(err) || !strings.Contains(err.Error(), advice) {
					t.Errorf("want %q, got %v", advice, err)
				}
			}
		}
	})
}
