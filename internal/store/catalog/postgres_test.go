package catalog

import (
	"strings"
	"testing"

	"cmmail/internal/store/outage"
	"cmmail/internal/testenv"
)

func openDatabase(t *testing.T, settings ...string) (*Database, *testenv.Service) {
	server := testenv.PostgreSQL(t, settings...)
	t.Cleanup(server.Close)
	db, err := OpenDatabase(server.NewDatabase(t), testenv.Password)
	testenv.Check(t, err)
	t.Cleanup(func() { db.Close() })
	testenv.Check(t, db.Prepare(true))
	return db, server
}

func TestADatabaseBehavesAsASortedMap(t *testing.T) {
	t.Parallel()
	db, _ := openDatabase(t, "fsync=off")
	testAsSortedMap(t, db)
}

func TestACommitOutlastsACrashWhateverTheServerIsSetTo(t *testing.T) {
	t.Parallel()
	db, server := openDatabase(t, "synchronous_commit=off", "wal_writer_delay=10s")
	put := func(tx Tx) error {
		return tx.Put("meta", "promise", []byte("kept"))
	}
	testenv.Check(t, db.Update(put))
	server.Crash()
	server.Start(t)

	// The pool's connections are dead, which the caller must not notice.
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
	for _, url := range []string{
		"postgres://a:hun/ter2@db/x?sslmode=nonsense",
		"postgres://a:hunter2%zz@db/x",
		"postgres://db:port/x?password=hunter2",
	} {
		_, err := OpenDatabase(url, "")
		failsSafely := err != nil && !strings.Contains(err.Error(), "ter2")
		if !failsSafely {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestTheURLOverridesDefaultsButNotAGivenPassword(t *testing.T) {
	config, err := poolConfig("postgres://a:old@127.0.0.1/x?pool_max_conns=3&application_name=mine", "new")
	testenv.Check(t, err)
	if config.MaxConns != 3 {
		t.Errorf("the pool has %d connections, want 3", config.MaxConns)
	}
	if got := config.ConnConfig.RuntimeParams["application_name"]; got != "mine" {
		t.Errorf("the application is %q, want mine", got)
	}
	if got := config.ConnConfig.Password; got != "new" {
		t.Errorf("the password is %q, want new", got)
	}
}

func TestPrefixEnd(t *testing.T) {
	aboveAll := strings.Repeat("\xff", maxKeyLength+1)
	for prefix, want := range map[string]string{
		"ab":        "ac",
		"a\x00":     "a\x01",
		"a\xff\xff": "b",
		"\xff":      aboveAll,
		"":          aboveAll,
	} {
		if got := string(prefixEnd(prefix)); got != want {
			t.Errorf("%q: got %.10q, want %.10q", prefix, got, want)
		}
	}
}
