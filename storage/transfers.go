package storage

import (
	"io"

	"cmmail/crypto"
	"cmmail/internal/store/resumable"
)

var (
	// ErrUnknownTransfer means that a transfer never existed, has ended, or is in another scope.
	ErrUnknownTransfer = resumable.ErrUnknown
	// ErrDeskFull means that a desk has reached its limit of transfers or of bytes.
	ErrDeskFull = resumable.ErrPoolFull
	// ErrTooManyPieces means that a transfer has come in pieces that are too small.
	ErrTooManyPieces = resumable.ErrTooManyPieces
)

// A Desk is a pool of resumable uploads, with limits of its own.
type Desk struct {
	Name string
	// Budget limits the bytes of all its transfers together. Zero means no limit.
	Budget int64
}

// A Transfer is a resumable upload: a file that arrives in pieces, each through any node. It
// belongs to a scope, such as an owner or a link, and can be reached only within that scope.
type Transfer struct {
	// Size is the announced length, and Offset is how much has arrived.
	Size, Offset int64

	store  *Store
	upload resumable.Upload
}

// BeginTransfer returns the token of a new transfer.
func (s *Store) BeginTransfer(desk Desk, scope string, size int64) (crypto.Token, error) {
	return resumable.Begin(resumableStore{store: s}, resumable.Pool(desk), scope, size)
}

// Transfer looks up a token.
func (s *Store) Transfer(desk Desk, scope string, token crypto.Token) (*Transfer, error) {
	upload, err := resumable.Find(resumableStore{store: s}, resumable.Pool(desk), scope, token)
	return &Transfer{Size: upload.Size, Offset: upload.Offset, store: s, upload: upload}, err
}

// Append adds what r gives until it ends or fails, and brings Offset up to date. If another
// request has added a piece at the same offset first, it adds nothing and returns false.
func (x *Transfer) Append(r io.Reader) (added bool, err error) {
	// The caller may have changed the exported fields.
	x.upload.Size = x.Size
	x.upload.Offset = x.Offset

	added, err = x.upload.Append(r)
	x.Offset = x.upload.Offset
	return added, err
}

// Use passes all the pieces to use, as one closed upload that lasts until use returns. If use
// returns true, the transfer ends. Anyone else gets [ErrLeased] meanwhile.
func (x *Transfer) Use(use func(*Upload) (done bool)) error {
	return resumable.Assemble(&x.upload, x.store.NewUpload, use)
}

// KeepResult has the transfer leave a result if [Transfer.Use] ends it. A client that has lost its answer can then be
// given the same one again. Only a scope's latest results are kept, for an hour, and none of more than 16 KiB.
func (x *Transfer) KeepResult(result string) {
	x.upload.KeepResult(result)
}

// TransferResult returns the result that a transfer has left, or "".
func (s *Store) TransferResult(desk Desk, scope string, token crypto.Token) (string, error) {
	return resumable.Result(resumableStore{store: s}, resumable.Pool(desk), scope, token)
}

func (t *txn) forResumable() resumable.Txn {
	return resumable.Txn{Txn: t.Txn, DiscardBlob: t.discardBlob}
}

// resumableStore implements [resumable.Store].
type resumableStore struct {
	store *Store
}

func (r resumableStore) View(read func(resumable.Txn)) error {
	return r.store.view(func(t *txn) { read(t.forResumable()) })
}

func (r resumableStore) Update(change func(resumable.Txn)) error {
	return r.store.update(func(t *txn) { change(t.forResumable()) })
}

func (r resumableStore) Lease(name string) (release func(), err error) {
	return r.store.Lease(name)
}

func (r resumableStore) CanAccept() error {
	if err := r.store.Ready(); err != nil {
		return err
	}
	return r.store.checkRoomForUploads()
}

func (r resumableStore) NewPiece(id string, key *crypto.Key) (resumable.Piece, error) {
	upload, err := r.store.newUpload(id, key)
	if err != nil {
		return nil, err
	}
	return piece{Upload: upload}, nil
}

func (r resumableStore) OpenPiece(id string, key *crypto.Key) (io.ReadCloser, error) {
	return r.store.openPiece(id, key)
}

// piece implements [resumable.Piece].
type piece struct {
	*Upload
}

func (p piece) Commit(record func(resumable.Txn)) error {
	return p.store.commitUploads([]*Upload{p.Upload}, func(t *txn, _ int64) {
		record(t.forResumable())
	})
}
