package upload

import (
	"errors"
	"net/http"

	"cmmail/esmtp"
	"cmmail/internal/web"
	"cmmail/storage"
)

// Explain turns what the store or the MTA says against a file into a [*web.Refusal]. full
// is the text for a quota that is.
func Explain(err error, full string) error {
	reply, isReply := errors.AsType[*esmtp.Error](err)
	_, isShortage := errors.AsType[*storage.Shortage](err)
	switch {
	case isShortage:
		return web.Refuse(http.StatusInsufficientStorage, "%s", full)
	case errors.Is(err, storage.ErrDiskFull):
		return web.Refuse(http.StatusInsufficientStorage, "the server's disk is full: try again later")
	case isReply && reply.Code >= 500:
		return web.Refuse(http.StatusUnprocessableEntity, "%s", reply.Text)
	case isReply:
		return web.Refuse(http.StatusInsufficientStorage, "%s", reply.Text)
	}
	return err
}
