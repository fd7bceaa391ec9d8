package catalog

// A pooler such as PgBouncer may give each transaction another session of the server. Nothing of
// ours outlasts a transaction: the lock and the settings end with it, and leases are rows. The one
// exception is prepared statements, which are therefore used only on a direct connection.

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"cmmail/internal/store/outage"
)

// directKey names the value of a connection that says whether it leads straight to the server.
const directKey = "direct"

// allowPoolers keeps pgx from preparing statements by itself, unless the URL has chosen another way
// for it to send them.
func allowPoolers(config *pgxpool.Config) {
	if config.ConnConfig.DefaultQueryExecMode != pgx.QueryExecModeCacheStatement {
		return
	}
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	config.AfterConnect = detectPooler
}

// detectPooler compares the server's process with the one that the connection was told of when it
// began. A pooler makes that number up, because it must route requests to cancel by itself.
func detectPooler(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	var process int64
	err := conn.QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeSimpleProtocol).Scan(&process)
	if err != nil {
		return err
	}
	conn.PgConn().CustomData()[directKey] = process == int64(conn.PgConn().PID())
	return nil
}

// prepareIfDirect has the server keep a batch's statements, so that it plans them only once.
func prepareIfDirect(ctx context.Context, conn *pgx.Conn, batch *pgx.Batch) error {
	if isDirect, _ := conn.PgConn().CustomData()[directKey].(bool); !isDirect {
		return nil
	}
	for _, query := range batch.QueuedQueries {
		// A statement that is named by its own text is prepared once, and then found by that text.
		if _, err := conn.Prepare(ctx, query.SQL, query.SQL); err != nil {
			return err
		}
	}
	return nil
}

// poolerRefusals has advice for those of PgBouncer's messages that only the operator can end. It gives
// all of its errors the SQLSTATE of a broken connection, so only the text tells them apart.
var poolerRefusals = map[string]string{
	"statement pooling mode":        "cmmail needs transactions, so set PgBouncer's pool_mode to transaction or session",
	"unsupported startup parameter": "take it out of store.catalog, and set it for the user with ALTER ROLE",
	"authentication failed":         "check the user and the password, also in PgBouncer's auth_file",
	"no such database":              "add it under [databases] in pgbouncer.ini",
}

// protocolViolation is that SQLSTATE.
const protocolViolation = "08P01"

// outageOf marks an error of the server or of a pooler as an outage. Nil stays nil.
func (d *Database) outageOf(err error) error {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || pgErr.Code != protocolViolation {
		return outage.Of(d.Name, err)
	}
	for message, advice := range poolerRefusals {
		if strings.Contains(pgErr.Message, message) {
			return outage.Of(d.Name, outage.Lasting(fmt.Errorf("%w: %s", err, advice)))
		}
	}
	return outage.Of(d.Name, err)
}
