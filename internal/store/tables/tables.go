// Package tables declares every table and index of the store's catalog. The store goes by these
// declarations when it makes a backup, migrates, or rotates its key, so it cannot miss a table.
//
// To add a table, declare it here, open it with [Of] or [Index], and add a migration of the
// PostgreSQL schema in package catalog. Packages that keep something other than media, such as
// sessions or boards, run their transactions through a [Catalog].
package tables

// The tables of package storage. Each comment gives the key.
var (
	Media        = declare("media", "key") // media id
	Parts        = declare("parts")        // part id, which starts with the media id
	Sendings     = declare("sendings")     // sending id, which sorts by age
	Links        = declare("links")        // hash of the token
	Usage        = declare("usage")        // account
	MailboxHolds = declare("keepers")      // user, mark of the base message

	Arrivals = declareTransient("arrivals") // id of a blob that is being stored
	Copied   = declareTransient("copied")   // id of a blob that a migration has copied and verified
)

// The indexes of package storage. Each comment gives the tuple.
var (
	SendingLinks  = declare("sending_links")  // sending id, link id, hash of the token
	Unconverted   = declare("unconverted")    // completed passes, time, media id
	MediaUses     = declare("media_uses")     // media id, sending id
	Holdings      = declare("holdings")       // account, SHA-256, media id, sending id
	Holds         = declare("holds")          // holder, sending id
	OwnerSendings = declare("owner_sendings") // owner, sending id
	Quotes        = declare("quotes")         // quoted sending, sending id of the reply
	Reminders     = declare("reminders")      // time, sending id
	Expiring      = declare("expiring")       // time, sending id: the expiration queue
	Expendable    = declare("expendable")     // account or "*", rank, sending id: the expendable queue

	Trash = declareTransient("trash") // id of a blob that nothing refers to
)

// The tables of packages cluster and resumable. Each comment gives the key.
var (
	Nodes            = declare("nodes")              // node id
	Leases           = declareTransient("leases")    // name of the work that is leased
	ResumableUploads = declareTransient("transfers") // pool, hash of the token
	UploadPieces     = declareTransient("pieces")    // blob id, which starts with the hash of the token
)

// The extra tables and indexes, for everything other than media. Each comment gives the key.
var (
	Owners       = declare("owners")          // owner
	Sessions     = declare("passes")          // hash of the token
	SessionEnds  = declare("pass_ends")       // time, hash of the token
	Codes        = declare("codes")           // link id
	Rates        = declare("rates")           // what is limited
	RateEnds     = declare("rate_ends")       // time, what is limited
	PrefetchJobs = declare("errands", "url")  // owner, job id
	PrefetchDue  = declare("errands_due")     // time, job id, owner
	Boards       = declare("boards", "token") // board id: the hash of its token
	OwnerBoards  = declare("owner_boards")    // owner, board id
	Posts        = declare("posts")           // board id, post id
	PublicKeys   = declare("public_keys")     // a recipient's address
	Observed     = declare("observed")        // sender
)

// GrantingAccess names the tables in which an older record may allow more than the current one.
var GrantingAccess = []string{Links.Name, Owners.Name, Sessions.Name, Boards.Name, Posts.Name, PublicKeys.Name}
