package upload

import (
	"errors"
	"net/http"

	"cmmail/internal/mail/refusal"
	"cmmail/internal/media/clamd"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// Explain turns an error of the store, the scanner or the MTA into a [*pages.Refusal], if it is one that
// the caller can act on. quotaMessage is shown when the quota is exceeded.
func Explain(err error, quotaMessage string) error {
	refused, isRefused := errors.AsType[*refusal.Error](err)
	_, isShortage := errors.AsType[*storage.Shortage](err)
	scanned, isScanned := errors.AsType[*clamd.Error](err)
	switch {
	case isScanned:
		return explainScan(scanned)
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
		return pages.Refuse(http.StatusConflict,
			"an earlier try is still checking and sending the upload: try again in a moment")
	case isRefused && refused.Reason == refusal.QuotaFull:
		return pages.Refuse(http.StatusInsufficientStorage, "%v", refused)
	case isRefused:
		return pages.Refuse(http.StatusUnprocessableEntity, "%v", refused)
	}
	return err
}

func explainScan(err *clamd.Error) error {
	switch err.Reason {
	case clamd.Infected:
		return pages.Refuse(http.StatusUnprocessableEntity, "%v", err)
	case clamd.PastLimit:
		return pages.Refuse(http.StatusRequestEntityTooLarge, "%v", err)
	case clamd.NotSetUp:
		return pages.Refuse(http.StatusServiceUnavailable, "%v: tell this server's administrator", err)
	}
	return pages.Refuse(http.StatusServiceUnavailable, "%v: try again in a few minutes", err)
}
