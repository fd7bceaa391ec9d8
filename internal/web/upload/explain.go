package upload

import (
	"errors"
	"net/http"

	"cmmail/internal/mail/refusal"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// Explain turns an error of the store or the MTA into a [*pages.Refusal], if it is one that the
// caller can act on. quotaMessage is shown when the quota is exceeded.
func Explain(err error, quotaMessage string) error {
	refused, isRefused := errors.AsType[*refusal.Error](err)
	_, isShortage := errors.AsType[*storage.Shortage](err)
	switch {
	case isShortage:
		return pages.Refuse(http.StatusInsufficientStorage, "%s", quotaMessage)
	case errors.Is(err, storage.ErrDiskFull):
		return pages.Refuse(http.StatusInsufficientStorage, "the server's disk is full: try again later")
	case errors.Is(err, storage.ErrUnavailable):
		return err
	case errors.Is(err, storage.ErrUnknownTransfer):
		return pages.Refuse(http.StatusNotFound, "the upload is no longer known: begin it again")
	case errors.Is(err, storage.ErrDeskFull):
		return pages.Refuse(http.StatusServiceUnavailable,
			"too much is being uploaded just now: try again in a few minutes")
	case errors.Is(err, storage.ErrTooManyPieces):
		return pages.Refuse(http.StatusRequestEntityTooLarge,
			"the upload has come in too many pieces: begin it again, with larger ones")
	case errors.Is(err, storage.ErrLeased):
		return pages.Refuse(http.StatusConflict, "the upload is being sent already")
	case isRefused && refused.Reason == refusal.QuotaFull:
		return pages.Refuse(http.StatusInsufficientStorage, "%v", refused)
	case isRefused:
		return pages.Refuse(http.StatusUnprocessableEntity, "%v", refused)
	}
	return err
}
