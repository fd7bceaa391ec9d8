package upload

import (
	"errors"
	"net/http"

	"cmmail/esmtp"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// Explain turns what the store or the MTA says against a file into a [*pages.Refusal]. full
// is the text for a quota that is.
func Explain(err error, full string) error {
	reply, isReply := errors.AsType[*esmtp.Error](err)
	_, isShortage := errors.AsType[*storage.Shortage](err)
	switch {
	case isShortage:
		return pages.Refuse(http.StatusInsufficientStorage, "%s", full)
	case errors.Is(err, storage.ErrDiskFull):
		return pages.Refuse(http.StatusInsufficientStorage, "the server's disk is full: try again later")
	case errors.Is(err, storage.ErrUnavailable):
		return err
	case errors.Is(err, storage.ErrUnknownTransfer):
		return pages.Refuse(http.StatusNotFound, "the upload is no longer known: begin it again")
	case errors.Is(err, storage.ErrDeskFull):
		return pages.Refuse(http.StatusServiceUnavailable, "too much is being uploaded just now: try again in a few minutes")
	case errors.Is(err, storage.ErrTooManyPieces):
		return pages.Refuse(http.StatusRequestEntityTooLarge, "the upload has come in too many pieces: begin it again, with larger ones")
	case errors.Is(err, storage.ErrLeased):
		return pages.Refuse(http.StatusConflict, "the upload is being sent already")
	case isReply && reply.Code >= 500:
		return pages.Refuse(http.StatusUnprocessableEntity, "%s", reply.Text)
	case isReply:
		return pages.Refuse(http.StatusInsufficientStorage, "%s", reply.Text)
	}
	return err
}
