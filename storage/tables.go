package storage

import (
	"slices"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// A new table or index needs a place in [contents] or [transient], and a migration of the
// schema in internal/store/catalog.

// metaTable has plain text under these keys.
const (
	metaTable = "meta"

	metaFormat  = "format"
	metaKey     = "key"      // the public half of the server key that secrets are wrapped under
	metaNextKey = "next_key" // that of its successor, during a rotation
	metaID      = "id"       // of the store, wherever it is moved to
	metaMarker  = "marker"   // the name of a blob that tells this store's blobs from others
	metaState   = "state"    // stateArriving or stateLeft, if the store is not to be used here
	metaEpoch   = "epoch"    // changes when a migration takes the store for itself
	metaMove    = "move"     // names the latest migration, at both of its ends
)

// The catalog's tables, with their keys.
const (
	mediaTable    catalog.Table[mediaRecord]    = "media"     // media id
	partTable     catalog.Table[partRecord]     = "parts"     // part id: media id, mark, number
	sendingTable  catalog.Table[Sending]        = "sendings"  // sending id, which sorts by age
	linkTable     catalog.Table[linkRecord]     = "links"     // hash of the token
	usageTable    catalog.Table[int64]          = "usage"     // account
	keeperTable   catalog.Table[Keeper]         = "keepers"   // user, separator, mark
	transferTable catalog.Table[transferRecord] = "transfers" // desk, separator, hash of the token
	pieceTable    catalog.Table[int64]          = "pieces"    // blob id: hash of the transfer's token, mark, offset
	nodeTable     catalog.Table[nodeRecord]     = "nodes"     // node id
	leaseTable    catalog.Table[process]        = "leases"    // the work that is leased
	arrivalTable  catalog.Table[process]        = "arrivals"  // id of a blob that is being stored
	copiedTable   catalog.Table[string]         = "copied"    // id of a blob that a migration has copied and verified
)

// The catalog's indexes, with their tuples. Those that end in a sending id follow
// from the sending's record alone: see [Sending.rows].
const (
	sendingLinks catalog.Index = "sending_links" // sending id, link id, hash of the token
	trash        catalog.Index = "trash"         // id of a blob that no media refers to
	unconverted  catalog.Index = "unconverted"   // passes, time, media id: see [mediaRecord.job]

	mediaUses     catalog.Index = "media_uses"     // media id, sending id
	holdings      catalog.Index = "holdings"       // account, SHA-256, media id, sending id
	holds         catalog.Index = "holds"          // holder, sending id
	ownerSendings catalog.Index = "owner_sendings" // owner, sending id
	quotes        catalog.Index = "quotes"         // quoted sending, sending id of the reply
	reminders     catalog.Index = "reminders"      // time, sending id
	expiring      catalog.Index = "expiring"       // time, sending id: the expiration queue
	expendable    catalog.Index = "expendable"     // account or everyone, rank, sending id: the expendable queue
)

var derived = []catalog.Index{mediaUses, holdings, holds, ownerSendings, quotes, reminders, expiring, expendable}

// contents are the tables that a migration moves.
var contents = slices.Concat(extraTables(), names(derived...), names(sendingLinks, unconverted), []string{
	string(mediaTable), string(partTable), string(sendingTable), string(linkTable), string(usageTable), string(keeperTable), string(nodeTable),
})

// transient are the tables of work in progress, which stays behind.
var transient = []string{string(trash), string(arrivalTable), string(leaseTable), string(transferTable), string(pieceTable), string(copiedTable)}

func names(indexes ...catalog.Index) (all []string) {
	for _, name := range indexes {
		all = append(all, string(name))
	}
	return all
}

func extraTables() []string {
	var all []string
	for _, table := range tables.All() {
		all = append(all, table.Name)
	}
	return all
}
