// Package resumable keeps uploads that arrive in pieces, each piece through any node.
//
// [Begin] gives the token of a new upload. For each request, [Find] the upload and
// [Upload.Append] what arrives. Once it is complete, [Assemble] joins the pieces. Every piece is
// a blob, encrypted under a key that only the token unlocks.
package resumable

import (
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

const (
	// Lifetime is how long an upload lasts after its latest byte.
	Lifetime = time.Hour
	// PieceMark follows the upload's id in the id of a piece. No other blob id contains it.
	PieceMark = "_"

	maxPerScope = 8
	maxPerPool  = 500
	maxPieces   = 10_000
)

var (
	// ErrUnknown means that an upload never existed, has ended, or belongs to another scope.
	ErrUnknown = errors.New("there is no such transfer")
	// ErrDamaged is how [Store.OpenPiece] and its reader say that a piece will never read.
	ErrDamaged = errors.New("a piece of the transfer is damaged")
	// ErrPoolFull means that a pool has reached its limit of uploads or of bytes.
	ErrPoolFull = errors.New("too much is being transferred")
	// ErrTooManyPieces means that an upload has come in pieces that are too small.
	ErrTooManyPieces = errors.New("the transfer has too many pieces")
)

var (
	uploadTable = tables.Of[record](tables.ResumableUploads)
	pieceTable  = tables.Of[int64](tables.UploadPieces) // The value is the size of the piece.
)

// A Pool is a kind of upload, with limits of its own.
type Pool struct {
	Name string
	// Budget limits the bytes of all its uploads together. Zero means no limit.
	Budget int64
}

// keyPrefix starts the keys of the pool's uploads.
func (p Pool) keyPrefix() string {
	return p.Name + catalog.Separator
}

type record struct {
	Scope  string    `json:"scope"`
	Size   int64     `json:"size"`
	Offset int64     `json:"offset"`
	Pieces int       `json:"pieces"`
	Used   time.Time `json:"used"`
	Key    []byte    `json:"key"` // wrapped under the token
	// Result is encrypted under the token. A record that has one has no data.
	Result []byte `json:"result,omitempty"`
}

func (r record) hasEnded() bool {
	return r.Result != nil
}

// Store is what uploads need of the store that keeps them.
type Store interface {
	View(read func(Txn)) error
	Update(change func(Txn)) error
	// Lease reserves the named work among all nodes.
	Lease(name string) (release func(), err error)
	// CanAccept returns why the store cannot take more data at the moment, or nil.
	CanAccept() error
	// NewPiece starts a blob that is encrypted under key.
	NewPiece(id string, key *crypto.Key) (Piece, error)
	OpenPiece(id string, key *crypto.Key) (io.ReadCloser, error)
}

// A Txn is a transaction of the store.
type Txn struct {
	*catalog.Txn
	// DiscardBlob deletes a blob once the transaction has committed.
	DiscardBlob func(id string)
}

// A File is a temporary file that is being written.
type File interface {
	io.WriteCloser
	// Discard deletes the temporary file. It does not undo a commit.
	Discard()
}

// A Piece is a file that can become a blob.
type Piece interface {
	File
	// Commit stores the closed file, and runs a transaction that must refer to it or discard it.
	Commit(record func(Txn)) error
}

// Begin returns the token of a new upload of size bytes. The upload can be found only within its
// scope, such as an owner or a link.
func Begin(store Store, pool Pool, scope string, size int64) (crypto.Token, error) {
	token := crypto.NewToken()
	key, err := crypto.NewKey()
	if err != nil {
		return "", err
	}

	err = store.Update(func(t Txn) {
		victim, err := chooseVictim(uploadTable.All(t, pool.keyPrefix()), scope)
		if err != nil {
			t.Fail(err)
			return
		}
		if victim != "" {
			drop(t, victim)
		}
		upload := record{Scope: scope, Size: size, Used: t.Now.UTC(), Key: token.Wrap(key)}
		uploadTable.Put(t, pool.keyPrefix()+token.ID(), upload)
	})
	if err != nil {
		return "", err
	}
	return token, nil
}

// chooseVictim returns the key of the upload that must end so that scope can begin another, or ""
// if there is room. A scope at its limit loses its own longest idle upload. A full pool gives up
// only results and uploads without any data, because announcing a size costs a stranger nothing.
func chooseVictim(pool map[string]record, scope string) (string, error) {
	var own, empty []string
	for key, upload := range pool {
		switch {
		case upload.Scope == scope && !upload.hasEnded():
			own = append(own, key)
		case upload.Offset == 0:
			empty = append(empty, key)
		}
	}

	byLastUse := func(a, b string) int { return pool[a].Used.Compare(pool[b].Used) }
	switch {
	case len(own) >= maxPerScope:
		return slices.MinFunc(own, byLastUse), nil
	case len(pool) < maxPerPool:
		return "", nil
	case len(empty) > 0:
		return slices.MinFunc(empty, byLastUse), nil
	}
	return "", ErrPoolFull
}

// drop deletes an upload and its pieces.
func drop(t Txn, key string) {
	_, id, _ := strings.Cut(key, catalog.Separator)
	for _, piece := range pieceTable.KeysUnder(t, id+PieceMark) {
		pieceTable.Delete(t, piece)
		t.DiscardBlob(piece)
	}
	uploadTable.Delete(t, key)
}

// DropAll ends every upload.
func DropAll(t Txn) {
	for _, key := range uploadTable.KeysUnder(t, "") {
		drop(t, key)
	}
}

// DropExpired ends the uploads that have been idle for longer than [Lifetime].
func DropExpired(t Txn) {
	for _, key := range expired(t.Txn) {
		drop(t, key)
	}
}

// AnyExpired reports whether [DropExpired] has anything to do.
func AnyExpired(t *catalog.Txn) bool {
	return len(expired(t)) > 0
}

func expired(t *catalog.Txn) []string {
	var keys []string
	for key, upload := range uploadTable.All(t, "") {
		if t.Now.Sub(upload.Used) > Lifetime {
			keys = append(keys, key)
		}
	}
	return keys
}

// HasPiece reports whether a blob is a piece of an upload.
func HasPiece(t *catalog.Txn, id string) bool {
	_, found := pieceTable.Get(t, id)
	return found
}

// Bytes returns how much has arrived of all uploads together.
func Bytes(t *catalog.Txn) int64 {
	return bytesUnder(t, "")
}

func bytesUnder(t *catalog.Txn, keyPrefix string) int64 {
	var total int64
	for _, upload := range uploadTable.All(t, keyPrefix) {
		total += upload.Offset
	}
	return total
}
