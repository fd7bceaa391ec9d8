package upload

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"

	"cmmail/crypto"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// A Pool keeps uploads until they are used. Each belongs to a scope, such as an owner or a
// link, and can be reached only within it.
type Pool struct {
	store  *storage.Store
	limits storage.Desk
}

// NewPool returns a desk whose uploads may take budget bytes together, unless that is 0.
func NewPool(store *storage.Store, name string, budget int64) *Pool {
	return &Pool{store, storage.Desk{Name: name, Budget: budget}}
}

// Begin answers the POST.
func (d *Pool) Begin(w http.ResponseWriter, r *http.Request, scope string, limit int64) error {
	var asked struct {
		Size int64 `json:"size"`
	}
	if err := pages.ReadJSON(w, r, &asked, `{"size": 1234567}`); err != nil {
		return err
	} else if asked.Size > limit {
		return tooLarge(limit)
	} else if asked.Size <= 0 {
		return pages.Refuse(http.StatusBadRequest, "the file is empty")
	}
	id, err := d.store.BeginTransfer(d.limits, scope, asked.Size)
	if err == nil {
		pages.WriteJSON(w, http.StatusCreated, map[string]any{"id": id, "offset": 0})
	}
	return err
}

// Append answers the PATCH. What has arrived is kept even if the request breaks off.
func (d *Pool) Append(w http.ResponseWriter, r *http.Request, scope string) error {
	id := r.PathValue("upload")
	transfer, err := d.store.Transfer(d.limits, scope, crypto.Token(id))
	fits := err == nil && r.Header.Get("Upload-Offset") == strconv.FormatInt(transfer.Offset, 10)
	if fits && transfer.Offset < transfer.Size {
		fits, err = transfer.Append(Body(w, r))
	}
	if err != nil {
		return err
	}
	status := http.StatusOK
	if !fits {
		status = http.StatusConflict
	}
	pages.WriteJSON(w, status, map[string]any{"id": id, "offset": transfer.Offset})
	return nil
}

// Use lends use a finished upload, which is then gone. If use refuses it, it stays, so that
// a mistyped address does not cost the upload.
func (d *Pool) Use(scope, id, name string, use func(storage.File) error) (verdict error) {
	transfer, err := d.store.Transfer(d.limits, scope, crypto.Token(id))
	if err != nil {
		return err
	} else if transfer.Offset < transfer.Size {
		return pages.Refuse(http.StatusConflict, "only %d of the upload's %d bytes have arrived", transfer.Offset, transfer.Size)
	}
	err = transfer.Use(func(whole *storage.Upload) bool {
		var file storage.File
		if file, verdict = Identify(whole, name); verdict == nil {
			verdict = use(file)
		}
		return verdict == nil || errors.Is(verdict, ErrNotMedia)
	})
	return cmp.Or(err, verdict)
}
