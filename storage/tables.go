package storage

import "slices"

// A new table or index needs a place in [contents] or [transient], and a migration of the
// schema in internal/catalog.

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
	mediaTable     table[mediaRecord]    = "media"       // media id
	partTable      table[partRecord]     = "parts"       // part id: media id, mark, number
	sendingTable   table[Sending]        = "sendings"    // sending id, which sorts by age
	linkTable      table[linkRecord]     = "links"       // hash of the token
	usageTable     table[int64]          = "usage"       // account
	ownerTable     table[Settings]       = "owners"      // owner
	passTable      table[pass]           = "passes"      // hash of the token
	keeperTable    table[Keeper]         = "keepers"     // user, separator, mark
	errandTable    table[errandRecord]   = "errands"     // owner, separator, errand id
	boardTable     table[boardRecord]    = "boards"      // board id: the hash of its token
	postTable      table[postRecord]     = "posts"       // board id, separator, post id
	publicKeyTable table[[]byte]         = "public_keys" // a recipient's address
	rateTable      table[rateRecord]     = "rates"       // what is rationed
	transferTable  table[transferRecord] = "transfers"   // desk, separator, hash of the token
	pieceTable     table[int64]          = "pieces"      // blob id: hash of the transfer's token, mark, offset
	nodeTable      table[nodeRecord]     = "nodes"       // node id
	leaseTable     table[process]        = "leases"      // the work that is leased
	arrivalTable   table[process]        = "arrivals"    // id of a blob that is being stored
	copiedTable    table[string]         = "copied"      // id of a blob that a migration has copied and verified
)

// The catalog's indexes, with their tuples. Those that end in a sending id follow
// from the sending's record alone: see [Sending.rows].
const (
	sendingLinks index = "sending_links" // sending id, link id, hash of the token
	trash        index = "trash"         // id of a blob that no media refers to
	passEnds     index = "pass_ends"     // time, hash of the token
	rateEnds     index = "rate_ends"     // time, what is rationed
	errandsDue   index = "errands_due"   // time, errand id, owner
	ownerBoards  index = "owner_boards"  // owner, board id
	unconverted  index = "unconverted"   // passes, time, media id: see [mediaRecord.job]

	mediaUses     index = "media_uses"     // media id, sending id
	holdings      index = "holdings"       // account, SHA-256, media id, sending id
	holds         index = "holds"          // holder, sending id
	ownerSendings index = "owner_sendings" // owner, sending id
	quotes        index = "quotes"         // quoted sending, sending id of the reply
	reminders     index = "reminders"      // time, sending id
	expiring      index = "expiring"       // time, sending id: the expiration queue
	expendable    index = "expendable"     // account or everyone, rank, sending id: the expendable queue
)

var derived = []index{mediaUses, holdings, holds, ownerSendings, quotes, reminders, expiring, expendable}

// contents are the tables that a migration moves.
var contents = slices.Concat(names(derived...), names(sendingLinks, passEnds, rateEnds, errandsDue, ownerBoards, unconverted), []string{
	string(mediaTable), string(partTable), string(sendingTable), string(linkTable), string(usageTable), string(ownerTable), string(passTable),
	string(keeperTable), string(errandTable), string(boardTable), string(postTable), string(publicKeyTable), string(rateTable), string(nodeTable),
})

// transient are the tables of work in progress, which stays behind.
var transient = []string{string(trash), string(arrivalTable), string(leaseTable), string(transferTable), string(pieceTable), string(copiedTable)}

func names(indexes ...index) (all []string) {
	for _, name := range indexes {
		all = append(all, string(name))
	}
	return all
}
