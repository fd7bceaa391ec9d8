package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/catalog"
)

const (
	// transferLifetime is how long a transfer lasts after its last byte.
	transferLifetime = time.Hour
	// Past perScope transfers, the one that has been idle the longest makes way.
	perScope, perDesk = 8, 500
	maxPieces         = 10_000
	// pieceMark joins a transfer's id and the rest of a piece's.
	pieceMark = "_"
)

var (
	// ErrUnknownTransfer means that there is no such transfer, or no longer.
	ErrUnknownTransfer = errors.New("there is no such transfer")
	// ErrDeskFull means that a desk has all the transfers or bytes that it may.
	ErrDeskFull = errors.New("too much is being transferred")
	// ErrTooManyPieces means that a transfer has come in pieces that are too small.
	ErrTooManyPieces = errors.New("the transfer has too many pieces")
)

// A Desk is a kind of transfer, with limits of its own.
type Desk struct {
	Name   string
	Budget int64 // the bytes of all its transfers together; 0 for no limit
}

// A Transfer is a file that arrives in pieces, each through any node. It belongs to a scope,
// such as an owner or a link, and can be reached only within that.
type Transfer struct {
	Size, Offset int64

	store *Store
	desk  Desk
	id    string
	key   *crypto.Key
}

type transferRecord struct {
	Scope  string    `json:"scope"`
	Size   int64     `json:"size"`
	Offset int64     `json:"offset"`
	Pieces int       `json:"pieces"`
	Used   time.Time `json:"used"`
	Key    []byte    `json:"key"` // wrapped under the token
}

// BeginTransfer returns the token of a new transfer.
func (s *Store) BeginTransfer(desk Desk, scope string, size int64) (crypto.Token, error) {
	token := crypto.NewToken()
	key, err := crypto.NewKey()
	if err != nil {
		return "", err
	}
	return token, s.update(func(t *txn) {
		t.makeWay(desk, scope)
		transferTable.Put(t, desk.Name+catalog.Separator+token.ID(), transferRecord{Scope: scope, Size: size, Used: t.Now.UTC(), Key: token.Wrap(key)})
	})
}

// makeWay goes by the bytes that have arrived, because announcing a size costs nothing.
func (t *txn) makeWay(desk Desk, scope string) {
	all := transferTable.All(t, desk.Name+catalog.Separator)
	var own, empty []string
	for key, record := range all {
		if record.Scope == scope {
			own = append(own, key)
		} else if record.Offset == 0 {
			empty = append(empty, key)
		}
	}
	byUse := func(a, b string) int { return all[a].Used.Compare(all[b].Used) }
	switch {
	case len(own) >= perScope:
		t.dropTransfer(slices.MinFunc(own, byUse))
	case len(all) < perDesk:
	case empty != nil:
		t.dropTransfer(slices.MinFunc(empty, byUse))
	default:
		t.Fail(ErrDeskFull)
	}
}

func (t *txn) dropTransfer(key string) {
	_, id, _ := strings.Cut(key, catalog.Separator)
	for _, piece := range pieceTable.KeysUnder(t, id+pieceMark) {
		pieceTable.Delete(t, piece)
		t.discardBlob(piece)
	}
	transferTable.Delete(t, key)
}

// transferred returns the bytes of the transfers whose keys start with prefix.
func (t *txn) transferred(prefix string) (total int64) {
	for _, record := range transferTable.All(t, prefix) {
		total += record.Offset
	}
	return total
}

// Transfer looks up a token.
func (s *Store) Transfer(desk Desk, scope string, token crypto.Token) (*Transfer, error) {
	x := &Transfer{store: s, desk: desk, id: token.ID()}
	return x, s.view(func(t *txn) {
		record := x.record(t)
		if record.Scope != scope {
			t.Fail(ErrUnknownTransfer)
		}
		key, err := token.Unwrap(record.Key)
		t.Fail(err)
		x.Size, x.Offset, x.key = record.Size, record.Offset, key
	})
}

func (x *Transfer) tableKey() string { return x.desk.Name + catalog.Separator + x.id }

func (x *Transfer) record(t *txn) transferRecord {
	record, found := transferTable.Get(t, x.tableKey())
	if !found {
		t.Fail(ErrUnknownTransfer)
	}
	return record
}

func (x *Transfer) checkRoom(t *txn, size int64) {
	if x.desk.Budget > 0 && t.transferred(x.desk.Name+catalog.Separator)+size > x.desk.Budget {
		t.Fail(ErrDeskFull)
	} else if x.record(t).Pieces >= maxPieces {
		t.Fail(ErrTooManyPieces)
	}
}

// Append adds what r gives until it ends or fails, and brings Offset up to date. If another
// piece has got in first, it reports that it has added nothing.
func (x *Transfer) Append(r io.Reader) (added bool, err error) {
	s := x.store
	if err := cmp.Or(s.Ready(), s.admitUploads(), s.view(func(t *txn) { x.checkRoom(t, x.Size-x.Offset) })); err != nil {
		return false, err
	}
	u, err := s.newUpload(fmt.Sprintf("%s%s%012x%.8s", x.id, pieceMark, x.Offset, randomID()), x.key)
	if err != nil {
		return false, err
	}
	defer u.Discard()
	_, err = io.Copy(u, untilFault{io.LimitReader(r, x.Size-x.Offset)})
	if err = errors.Join(err, u.Close()); err != nil || u.size == 0 {
		return err == nil, err
	}
	err = s.keep([]*Upload{u}, func(t *txn, _ int64) {
		record := x.record(t)
		if added = record.Offset == x.Offset; added {
			x.checkRoom(t, u.size)
			record.Offset, record.Pieces, record.Used = record.Offset+u.size, record.Pieces+1, t.Now.UTC()
			pieceTable.Put(t, u.id, u.size)
			transferTable.Put(t, x.tableKey(), record)
		} else {
			t.discardBlob(u.id)
		}
		x.Offset = record.Offset
	})
	return added, err
}

// untilFault ends where its reader fails, so that what has arrived is kept.
type untilFault struct{ io.Reader }

func (r untilFault) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil {
		err = io.EOF
	}
	return n, err
}

// Use lends use all the pieces as one closed upload. If use is done with it, the transfer ends.
// Anyone else gets [ErrLeased] meanwhile.
func (x *Transfer) Use(use func(*Upload) (done bool)) error {
	s := x.store
	release, err := s.Lease("upload " + x.id[:16])
	if err != nil {
		return err
	}
	defer release()
	var pieces []string
	if err := s.view(func(t *txn) { x.record(t); pieces = pieceTable.KeysUnder(t, x.id+pieceMark) }); err != nil {
		return err
	}
	u, err := s.NewUpload()
	if err != nil {
		return err
	}
	defer u.Discard()
	for _, id := range pieces {
		if err == nil {
			err = x.copyPiece(u, id)
		}
	}
	if err = errors.Join(err, u.Close()); err == nil && use(u) {
		_ = s.update(func(t *txn) { t.dropTransfer(x.tableKey()) }) // or else it runs out
	}
	return err
}

func (x *Transfer) copyPiece(w io.Writer, id string) error {
	piece, err := x.store.openBlob(id, x.key)
	if err != nil {
		return err
	}
	defer piece.Close()
	_, err = io.Copy(w, piece)
	return err
}
