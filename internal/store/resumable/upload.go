package resumable

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"

	"cmmail/crypto"
)

// An Upload is one request's handle on a file that arrives in pieces.
type Upload struct {
	// Size is the announced length. Offset is how much had arrived when the handle last looked.
	Size, Offset int64

	store Store
	pool  Pool
	id    string
	token crypto.Token
	key   *crypto.Key

	result string // see KeepResult
}

// Find looks up a token within a scope.
func Find(store Store, pool Pool, scope string, token crypto.Token) (Upload, error) {
	u := Upload{store: store, pool: pool, id: token.ID(), token: token}
	err := store.View(func(t Txn) {
		rec := u.record(t)
		if t.Err != nil || rec.Scope != scope {
			t.Fail(ErrUnknown)
			return
		}
		key, err := token.Unwrap(rec.Key)
		t.Fail(err)
		u.Size = rec.Size
		u.Offset = rec.Offset
		u.key = key
	})
	return u, err
}

func (u *Upload) tableKey() string {
	return u.pool.keyPrefix() + u.id
}

// record fails the transaction if the upload has ended.
func (u *Upload) record(t Txn) record {
	rec, found := uploadTable.Get(t, u.tableKey())
	if !found || rec.hasEnded() {
		t.Fail(ErrUnknown)
	}
	return rec
}

// checkRoom fails the transaction unless the upload may have another piece of that size.
func (u *Upload) checkRoom(t Txn, size int64) {
	if u.pool.Budget > 0 && bytesUnder(t.Txn, u.pool.keyPrefix())+size > u.pool.Budget {
		t.Fail(ErrPoolFull)
		return
	}
	if u.record(t).Pieces >= maxPieces {
		t.Fail(ErrTooManyPieces)
	}
}

// Append adds what r gives until it ends or fails, and brings Offset up to date. If another
// request has added a piece at the same offset first, it adds nothing and returns false.
func (u *Upload) Append(r io.Reader) (added bool, err error) {
	if err := u.store.CanAccept(); err != nil {
		return false, err
	}
	missing := u.Size - u.Offset
	if err := u.store.View(func(t Txn) { u.checkRoom(t, missing) }); err != nil {
		return false, err
	}

	id := u.newPieceID()
	piece, err := u.store.NewPiece(id, u.key)
	if err != nil {
		return false, err
	}
	defer piece.Discard()
	size, err := io.Copy(piece, eofOnError{r: io.LimitReader(r, missing)})
	if err := errors.Join(err, piece.Close()); err != nil {
		return false, err
	}
	if size == 0 {
		return true, nil
	}

	err = piece.Commit(func(t Txn) {
		added = u.addPiece(t, id, size)
	})
	return added, err
}

// newPieceID returns an id that sorts by offset. Its random end keeps racing requests apart.
func (u *Upload) newPieceID() string {
	return fmt.Sprintf("%s%s%012x%.8s", u.id, PieceMark, u.Offset, strings.ToLower(rand.Text()))
}

// addPiece records a stored piece, or discards it if the upload has moved on meanwhile.
func (u *Upload) addPiece(t Txn, id string, size int64) bool {
	rec := u.record(t)
	if rec.Offset != u.Offset {
		t.DiscardBlob(id)
		u.Offset = rec.Offset
		return false
	}

	u.checkRoom(t, size)
	rec.Offset += size
	rec.Pieces++
	rec.Used = t.Now.UTC()
	pieceTable.Put(t, id, size)
	uploadTable.Put(t, u.tableKey(), rec)
	u.Offset = rec.Offset
	return true
}

// eofOnError turns any error into the end of the data, so that what has arrived of a broken
// request is kept.
type eofOnError struct {
	r io.Reader
}

func (e eofOnError) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	if err != nil {
		return n, io.EOF
	}
	return n, nil
}

// Assemble copies all pieces into a file from create, closes that, and passes it to use. If use
// returns true, the upload ends. The file is discarded either way. A lease keeps anyone else from
// assembling the same upload meanwhile.
func Assemble[F File](u *Upload, create func() (F, error), use func(F) (done bool)) error {
	const idInLeaseName = 16

	release, err := u.store.Lease("upload " + u.id[:idInLeaseName])
	if err != nil {
		return err
	}
	defer release()

	var pieces []string
	err = u.store.View(func(t Txn) {
		u.record(t)
		pieces = pieceTable.KeysUnder(t, u.id+PieceMark)
	})
	if err != nil {
		return err
	}

	whole, err := create()
	if err != nil {
		return err
	}
	defer whole.Discard()
	err = errors.Join(u.copyPieces(whole, pieces), whole.Close())
	if errors.Is(err, ErrDamaged) {
		// Only the client has the bytes, and it sends them again for an upload that is unknown.
		u.end()
		return fmt.Errorf("%w: %w", ErrUnknown, err)
	}
	if err != nil {
		return err
	}

	if use(whole) {
		u.end()
	}
	return nil
}

// end deletes the upload, and leaves its result. If that fails, the upload expires.
func (u *Upload) end() {
	_ = u.store.Update(func(t Txn) {
		rec, found := uploadTable.Get(t, u.tableKey())
		drop(t, u.tableKey())
		if found && u.result != "" {
			u.putResult(t, rec.Scope)
		}
	})
}

func (u *Upload) copyPieces(w io.Writer, ids []string) error {
	for _, id := range ids {
		piece, err := u.store.OpenPiece(id, u.key)
		if err != nil {
			return err
		}
		_, err = io.Copy(w, piece)
		piece.Close()
		if err != nil {
			return err
		}
	}
	return nil
}
