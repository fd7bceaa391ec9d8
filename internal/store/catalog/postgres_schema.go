package catalog

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// migrations has one file for each version of the schema. Released SQL never changes.
//
//go:embed migrations/*.sql
var migrations embed.FS

const migrationTimeout = time.Hour

// ErrNoSchema means that a database has none of our tables.
var ErrNoSchema = errors.New("the database has no store")

// Prepare brings the schema up to date, in one transaction. If the database has no schema, Prepare
// makes one if create is set, and otherwise fails with [ErrNoSchema].
func (d *Database) Prepare(create bool) error {
	files, _ := fs.Glob(migrations, "migrations/*.sql") // It fails only for a malformed pattern.
	ctx, cancel := context.WithTimeout(context.Background(), migrationTimeout)
	defer cancel()

	// A refusal is kept apart from the errors of the server, because it is not an outage.
	var refusal error
	options := pgx.TxOptions{BeginQuery: strings.Join(beginWriting, ";")}
	err := pgx.BeginTxFunc(ctx, d.pool, options, func(tx pgx.Tx) error {
		version, exists, err := schemaVersion(ctx, tx)
		if err != nil {
			return err
		}
		if version > len(files) {
			refusal = fmt.Errorf("%s has schema version %d, and this program knows up to %d: upgrade the program",
				d.Name, version, len(files))
			return nil
		}
		if !exists && !create {
			refusal = ErrNoSchema
			return nil
		}
		return migrate(ctx, tx, files, version)
	})
	if err != nil {
		return d.outageOf(err)
	}
	return refusal
}

// schemaVersion returns how many migrations a database has had, and whether it has a schema.
func schemaVersion(ctx context.Context, tx pgx.Tx) (version int, exists bool, err error) {
	err = tx.QueryRow(ctx, "SELECT to_regclass('cmmail_schema') IS NOT NULL").Scan(&exists)
	if err != nil || !exists {
		return 0, false, err
	}
	err = tx.QueryRow(ctx, "SELECT version FROM cmmail_schema").Scan(&version)
	return version, true, err
}

// migrate runs the files that follow a version.
func migrate(ctx context.Context, tx pgx.Tx, files []string, from int) error {
	for version := from; version < len(files); version++ {
		migration, _ := migrations.ReadFile(files[version]) // An embedded file can always be read.
		sql := fmt.Sprintf("%s\nUPDATE cmmail_schema SET version = %d", migration, version+1)
		if _, err := tx.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}
