package catalog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// readTimeout and writeTimeout limit one round trip. A writer's first round trip includes
	// the wait for the lock.
	readTimeout  = 10 * time.Second
	writeTimeout = 40 * time.Second

	// These hold unless the URL says otherwise.
	defaultConnectTimeout  = 5 * time.Second
	defaultMaxConns        = 8
	defaultApplicationName = "cmmail"
)

var beginReading = []string{"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"}

// beginWriting takes the one lock that all writers share. It also has the server end a session
// that hangs while it holds the lock, and sync the commit whatever the server's settings say.
var beginWriting = []string{
	"BEGIN ISOLATION LEVEL READ COMMITTED",
	`SELECT set_config('idle_in_transaction_session_timeout', '8s', true),
		set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true),
		pg_advisory_xact_lock(hashtext('cmmail'), hashtext(current_schema()))`,
}

// A Database is a [Catalog] in PostgreSQL. Every error of the server is an outage.
type Database struct {
	pool *pgxpool.Pool
	// Name says where the database is, for messages. It contains no secret.
	Name string
}

// OpenDatabase returns the catalog at a URL. It does not connect until that is used. If password
// is empty, it comes from the URL, PGPASSWORD or the password file, as with psql.
func OpenDatabase(url, password string) (*Database, error) {
	config, err := poolConfig(url, password)
	if err != nil {
		return nil, err
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	conn := config.ConnConfig
	name := fmt.Sprintf("the database %s at %s:%d", conn.Database, conn.Host, conn.Port)
	return &Database{pool: pool, Name: name}, nil
}

// CheckURL reports what [OpenDatabase] would say against a URL.
func CheckURL(url string) error {
	_, err := poolConfig(url, "")
	return err
}

func poolConfig(url, password string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The error quotes the URL, and may fail to hide the password in one that does not parse.
		if parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			parseErr.ConnString = "postgres://…"
		}
		return nil, err
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultMaxConns
	}

	conn := config.ConnConfig
	if password != "" {
		conn.Password = password
	}
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = defaultConnectTimeout
	}
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = defaultApplicationName
	}
	if conn.ValidateConnect == nil {
		// A standby cannot take writes. Refusing it makes pgx try the other hosts in the URL.
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	allowPoolers(config)
	return config, nil
}

// View implements [Catalog].
func (d *Database) View(read func(Tx) error) error {
	tx := &postgresTx{db: d, begin: beginReading, timeout: readTimeout}
	return tx.run(read)
}

// Update implements [Catalog].
func (d *Database) Update(change func(Tx) error) error {
	tx := &postgresTx{db: d, begin: beginWriting, timeout: writeTimeout}
	return tx.run(change)
}

// Close implements [Catalog].
func (d *Database) Close() error {
	d.pool.Close()
	return nil
}

// sqlName returns the quoted name of a table in PostgreSQL.
func sqlName(table string) string {
	return pgx.Identifier{"cmmail_" + table}.Sanitize()
}
