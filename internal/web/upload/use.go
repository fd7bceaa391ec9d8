package upload

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/media/clamd"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// An Order asks for a finished upload to be used.
type Order struct {
	Offer
	Scope, Upload string
	// Request is all that the client asked for. By its JSON, a second try is told from another request.
	Request any
}

// A UseFunc does what an order asks for, and returns the answer to it.
type UseFunc func(context.Context, storage.File) (answer any, err error)

// fingerprint starts the result that is kept of an order.
func (o Order) fingerprint() string {
	request, _ := json.Marshal(o.Request) // It was decoded from the request.
	return fmt.Sprintf("%x", sha256.Sum256(request))
}

// Use calls use with a finished upload that has passed [Identify], deletes the upload, and answers with 201. If use
// fails or the virus scanner is down, the upload stays, so that a mistyped address does not cost it. One that is
// refused for what it is gets deleted.
//
// The work goes on if the client hangs up, because a proxy may give up on every try at a long scan. The same order
// then gets the first answer.
func (p *Pool) Use(w http.ResponseWriter, r *http.Request, order Order, use UseFunc) error {
	allowForScan(http.NewResponseController(w))
	answer, err := p.useOnce(context.WithoutCancel(r.Context()), order, use)
	if errors.Is(err, storage.ErrUnknownTransfer) {
		if repeated, err := p.Repeat(w, order); repeated || err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	pages.WriteJSON(w, http.StatusCreated, answer)
	return nil
}

// Repeat gives the first answer to an order that has been carried out already, and reports whether it has. [Pool.Use]
// does that too, so only a caller that counts orders needs it.
func (p *Pool) Repeat(w http.ResponseWriter, order Order) (bool, error) {
	result, err := p.store.TransferResult(p.limits, order.Scope, crypto.Token(order.Upload))
	if err != nil {
		return false, fmt.Errorf("looking for an earlier answer: %w", err)
	}
	answer, isSame := strings.CutPrefix(result, order.fingerprint())
	if isSame {
		pages.WriteJSON(w, http.StatusCreated, json.RawMessage(answer))
	}
	return isSame, nil
}

func (p *Pool) useOnce(ctx context.Context, order Order, use UseFunc) (json.RawMessage, error) {
	transfer, err := p.store.Transfer(p.limits, order.Scope, crypto.Token(order.Upload))
	if err != nil {
		return nil, err
	}
	if transfer.Offset < transfer.Size {
		return nil, pages.Refuse(http.StatusConflict,
			"only %d of the upload's %d bytes have arrived", transfer.Offset, transfer.Size)
	}

	var answer json.RawMessage
	var useErr error
	err = transfer.Use(func(whole *storage.Upload) (done bool) {
		answer, useErr = useWhole(ctx, whole, order.Offer, use)
		if useErr != nil {
			return errors.Is(useErr, ErrNotMedia) || clamd.IsFinal(useErr)
		}
		transfer.KeepResult(order.fingerprint() + string(answer))
		return true
	})
	if err != nil {
		return nil, err
	}
	return answer, useErr
}

func useWhole(ctx context.Context, u *storage.Upload, offer Offer, use UseFunc) (json.RawMessage, error) {
	file, err := Identify(ctx, u, offer)
	if err != nil {
		return nil, err
	}
	answer, err := use(ctx, file)
	if err != nil {
		return nil, err
	}
	return json.Marshal(answer)
}
