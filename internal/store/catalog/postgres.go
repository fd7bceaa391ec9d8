package catalog

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"cmmail/internal/store/outage"
)

// How long one round trip may take. A writer's first includes the wait for its turn.
const readTimeout, writeTimeout = 10 * time.Second, 40 * time.Second

// A Database is a catalog in PostgreSQL. All errors of the server are outages.
type Database struct {
	pool *pgxpool.Pool
	// Name says where it is, and has no secret.
	Name string
}

// OpenDatabase connects only when it is first used. A password that is "" comes from the
// URL, PGPASSWORD or the password file, as with psql.
func OpenDatabase(url, password string) (*Database, error) {
	cfg, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The error quotes the URL, and may miss the password in one that does not parse.
		if parsing, is := errors.AsType[*pgconn.ParseConfigError](err); is {
			parsing.ConnString = "postgres://…"
		}
		return nil, err
	}
	conn := cfg.ConnConfig
	conn.Password, conn.ConnectTimeout = cmp.Or(password, conn.Password), cmp.Or(conn.ConnectTimeout, 5*time.Second)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "cmmail")
	if conn.ValidateConnect == nil { // a standby is of no use, and the URL may name other hosts
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	if !strings.Contains(url, "pool_max_conns") {
		cfg.MaxConns = 8
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), cfg)
	return &Database{pool, fmt.Sprintf("the database %s at %s:%d", conn.Database, conn.Host, conn.Port)}, err
}

// View implements [Catalog].
func (d *Database) View(read func(Tx) error) error {
	return d.run(&databaseTx{timeout: readTimeout, begin: []string{"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"}}, read)
}

// beginWriting takes the one lock that all writers share. The server ends a session that
// hangs while it has the lock, and syncs whatever its own settings say.
var beginWriting = []string{
	"BEGIN ISOLATION LEVEL READ COMMITTED",
	`SELECT set_config('idle_in_transaction_session_timeout', '8s', true),
		set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true),
		pg_advisory_xact_lock(hashtext('cmmail'), hashtext(current_schema()))`,
}

// Update implements [Catalog].
func (d *Database) Update(change func(Tx) error) error {
	return d.run(&databaseTx{timeout: writeTimeout, begin: beginWriting}, change)
}

func (d *Database) run(tx *databaseTx, use func(Tx) error) error {
	tx.db = d
	defer tx.release()
	if err := use(tx); err != nil {
		return err
	}
	return tx.commit()
}

// Snapshot implements [Catalog].
func (d *Database) Snapshot(path string, tables []string) error {
	dst, err := OpenFile(path, 0)
	if err != nil {
		return err
	}
	dst.(file).db.NoSync = true // it is of no use after a crash
	err = d.View(func(src Tx) error {
		_, err := Copy(dst, src, tables)
		return err
	})
	return errors.Join(err, dst.Close())
}

// Close implements [Catalog].
func (d *Database) Close() error {
	d.pool.Close()
	return nil
}

// Each file is one version of the schema. A released one never changes.
//
//go:embed migrations/*.sql
var migrations embed.FS

// ErrNoSchema means that a database has none of our tables.
var ErrNoSchema = errors.New("the database has no store")

// Prepare brings the schema up to date, in one transaction. It makes a new one only with create.
func (d *Database) Prepare(create bool) error {
	steps, _ := fs.Glob(migrations, "migrations/*.sql")
	ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
	defer cancel()
	var verdict error
	err := pgx.BeginTxFunc(ctx, d.pool, pgx.TxOptions{BeginQuery: strings.Join(beginWriting, ";")}, func(tx pgx.Tx) error {
		var version int
		var exists bool
		err := tx.QueryRow(ctx, "SELECT to_regclass('cmmail_schema') IS NOT NULL").Scan(&exists)
		if err == nil && exists {
			err = tx.QueryRow(ctx, "SELECT version FROM cmmail_schema").Scan(&version)
		}
		switch {
		case version > len(steps):
			verdict = fmt.Errorf("%s has schema version %d, and this program knows up to %d: upgrade the program", d.Name, version, len(steps))
		case !exists && !create:
			verdict = ErrNoSchema
		}
		for ; err == nil && verdict == nil && version < len(steps); version++ {
			sql, _ := migrations.ReadFile(steps[version])
			_, err = tx.Exec(ctx, fmt.Sprintf("%s\nUPDATE cmmail_schema SET version = %d", sql, version+1))
		}
		return err
	})
	return cmp.Or(outage.Of(d.Name, err), verdict)
}
