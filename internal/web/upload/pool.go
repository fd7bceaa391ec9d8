package upload

import (
	"net/http"
	"strconv"

	"cmmail/crypto"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// A Pool keeps resumable uploads until they are used. Each belongs to a scope, such as an owner or
// a link, and can be reached only within it.
type Pool struct {
	store  *storage.Store
	limits storage.Desk
}

// NewPool returns a pool whose uploads may take budget bytes together. A budget of 0 is no limit.
// The name is stored, and keeps its uploads apart from those of other pools.
func NewPool(store *storage.Store, name string, budget int64) *Pool {
	return &Pool{store: store, limits: storage.Desk{Name: name, Budget: budget}}
}

// progress is the answer to each request.
type progress struct {
	ID     crypto.Token `json:"id"`
	Offset int64        `json:"offset"`
}

// Begin answers the POST that starts an upload of at most limit bytes.
func (p *Pool) Begin(w http.ResponseWriter, r *http.Request, scope string, limit int64) error {
	var request struct {
		Size int64 `json:"size"`
	}
	if err := pages.ReadJSON(w, r, &request, `{"size": 1234567}`); err != nil {
		return err
	}
	if request.Size > limit {
		return tooLarge(limit)
	}
	if request.Size <= 0 {
		return pages.Refuse(http.StatusBadRequest, "the file is empty")
	}

	id, err := p.store.BeginTransfer(p.limits, scope, request.Size)
	if err != nil {
		return err
	}
	pages.WriteJSON(w, http.StatusCreated, progress{ID: id})
	return nil
}

// Append answers the PATCH with a piece, on a route that has the wildcard {upload}. What has
// arrived is kept even if the request breaks off.
func (p *Pool) Append(w http.ResponseWriter, r *http.Request, scope string) error {
	id := crypto.Token(r.PathValue("upload"))
	transfer, err := p.store.Transfer(p.limits, scope, id)
	if err != nil {
		return err
	}

	inPlace := r.Header.Get("Upload-Offset") == strconv.FormatInt(transfer.Offset, 10)
	if inPlace && transfer.Offset < transfer.Size {
		// Another request may get its piece in first.
		inPlace, err = transfer.Append(Body(w, r))
		if err != nil {
			return err
		}
	}

	status := http.StatusOK
	if !inPlace {
		status = http.StatusConflict
	}
	pages.WriteJSON(w, status, progress{ID: id, Offset: transfer.Offset})
	return nil
}
