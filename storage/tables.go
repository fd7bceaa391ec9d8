package storage

import (
	"slices"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/cluster"
	"cmmail/internal/store/tables"
)

// batchSize bounds the work of one background transaction, so that mail never waits long.
const batchSize = tables.Batch

// Package tables declares these tables, and gives their keys.
var (
	mediaTable       = tables.Of[mediaRecord](tables.Media)
	partTable        = tables.Of[partRecord](tables.Parts)
	sendingTable     = tables.Of[Sending](tables.Sendings)
	linkTable        = tables.Of[linkRecord](tables.Links)
	usageTable       = tables.Of[int64](tables.Usage) // The value is in bytes.
	mailboxHoldTable = tables.Of[Keeper](tables.MailboxHolds)
	arrivalTable     = tables.Of[cluster.Process](tables.Arrivals)
	copiedTable      = tables.Of[string](tables.Copied) // The value is a blobToMove's stamp.
)

// Package tables declares these indexes, and gives their tuples.
var (
	sendingLinks = tables.Index(tables.SendingLinks)
	trash        = tables.Index(tables.Trash)
	unconverted  = tables.Index(tables.Unconverted)

	mediaUses     = tables.Index(tables.MediaUses)
	holdings      = tables.Index(tables.Holdings)
	holds         = tables.Index(tables.Holds)
	ownerSendings = tables.Index(tables.OwnerSendings)
	quotes        = tables.Index(tables.Quotes)
	reminders     = tables.Index(tables.Reminders)
	expiring      = tables.Index(tables.Expiring)
	expendable    = tables.Index(tables.Expendable)
)

// sendingIndexes follow from the sendings' records alone. See [Sending.indexRows].
var sendingIndexes = []catalog.Index{
	mediaUses, holdings, holds, ownerSendings, quotes, reminders, expiring, expendable,
}

// durableTables go into a backup and are moved by a migration. transientTables hold work in
// progress, which stays behind.
var durableTables, transientTables = tableNames()

var allTables = slices.Concat([]string{metaTable}, durableTables, transientTables)

func tableNames() (durable, transient []string) {
	for _, table := range tables.All() {
		if table.Transient {
			transient = append(transient, table.Name)
		} else {
			durable = append(durable, table.Name)
		}
	}
	return durable, transient
}
