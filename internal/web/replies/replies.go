// Package replies takes the replies that are recorded on a link's page.
//
// Whoever has the link may reply, with no account. So each link has a rate limit, each reply a
// maximum size, and each sender a separate quota for replies.
package replies

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/ratelimit"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/web/accesscode"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/mta"
	"cmmail/storage"
)

const (
	maxQuotes    = 30
	maxTextBytes = 10_000

	// quotaMessage is shown when the sender's quota for replies is exceeded.
	quotaMessage = "the sender has no room for more replies: answer their mail"
	// replyExample is shown when a request is not valid JSON.
	replyExample = `{"upload": "ID", "quotes": [{"at_s": 10, "from_s": 25, "to_s": 42}]}`
)

var errNoReplies = pages.Refuse(http.StatusForbidden,
	"the sender takes no replies through this link: answer their mail")

// Replies serves a link's /reply and /uploads.
type Replies struct {
	http.Handler
	cfg     *config.Config
	store   *storage.Store
	uploads *upload.Pool
	agent   *mta.MTA
	log     *slog.Logger
}

// New returns the handler.
func New(cfg *config.Config, store *storage.Store, uploads *upload.Pool, agent *mta.MTA, log *slog.Logger) *Replies {
	h := &Replies{cfg: cfg, store: store, uploads: uploads, agent: agent, log: log}
	mux := http.NewServeMux()
	mux.Handle("POST /cm/{token}/uploads", h.withLink(h.beginUpload))
	mux.Handle("PATCH /cm/{token}/uploads/{upload}", h.withLink(h.appendUpload))
	mux.Handle("POST /cm/{token}/reply", h.withLink(h.sendReply))
	h.Handler = pages.Site{Prefix: cfg.PublicURL.Path}.Wrap(mux)
	return h
}

// Allows reports whether a working link may be replied to.
func (h *Replies) Allows(link *storage.Link) bool {
	return h.checkAllowed(link) == nil
}

func (h *Replies) checkAllowed(link *storage.Link) error {
	if link.Own || !address.IsPlain(link.Sending.ReplyTo) || !address.IsPlain(link.Recipient) {
		return errNoReplies
	}
	if link.Media.IsDownload() {
		return errNoReplies
	}
	settings, err := policy.SettingsOf(h.store, link.Sending.Owner)
	if err != nil {
		return fmt.Errorf("reading the sender's settings: %w", err)
	}
	if !policy.DefaultsOf(h.cfg, settings).Replies {
		return errNoReplies
	}
	return nil
}

// A linkHandler serves a request for a link that may be replied to.
type linkHandler func(http.ResponseWriter, *http.Request, *storage.Link) error

// withLink calls serve only if the request may reply through its link, and answers errors in JSON.
func (h *Replies) withLink(serve linkHandler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := h.serveLink(w, r, serve); err != nil {
			pages.Fail(w, h.log, upload.Explain(err, quotaMessage))
		}
	})
}

func (h *Replies) serveLink(w http.ResponseWriter, r *http.Request, serve linkHandler) error {
	link, err := accesscode.Resolve(h.store, r)
	if err != nil {
		return linkRefusal(err)
	}
	if err := h.checkAllowed(link); err != nil {
		return err
	}
	return serve(w, r, link)
}

// linkRefusal gives an error of [accesscode.Resolve] its status. A fault of ours stays as it is.
func linkRefusal(err error) error {
	if errors.Is(err, storage.ErrUnknownLink) {
		return pages.Refuse(http.StatusNotFound, "this link is not known")
	}
	if ended, ok := errors.AsType[*accesscode.EndedError](err); ok {
		return pages.Refuse(http.StatusGone, "%v", ended)
	}
	if required, ok := errors.AsType[*accesscode.RequiredError](err); ok {
		return pages.Refuse(http.StatusForbidden, "%v", required)
	}
	return err
}

func (h *Replies) beginUpload(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
	return h.uploads.Begin(w, r, link.ID(), int64(h.cfg.Reply.MaxSize))
}

func (h *Replies) appendUpload(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
	return h.uploads.Append(w, r, link.ID())
}

// A replyRequest asks for a finished upload to be sent as a reply.
type replyRequest struct {
	Upload string      `json:"upload"`
	Name   string      `json:"name"`
	Quotes []mta.Quote `json:"quotes"`
	Text   string      `json:"text"`
}

func (h *Replies) sendReply(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
	var request replyRequest
	if err := pages.ReadJSON(w, r, &request, replyExample); err != nil {
		return err
	}
	if len(request.Quotes) > maxQuotes || len(request.Text) > maxTextBytes {
		return pages.Refuse(http.StatusRequestEntityTooLarge,
			"a reply can have at most %d quotes and %d bytes of text", maxQuotes, maxTextBytes)
	}

	order := upload.Order{
		Offer:   upload.Offer{Name: cmp.Or(request.Name, "reply"), Source: "a reply through link " + link.ID()},
		Scope:   link.ID(),
		Upload:  request.Upload,
		Request: request,
	}
	if repeated, err := h.uploads.Repeat(w, order); repeated || err != nil {
		return err
	}

	perHour := h.cfg.Reply.PerHour
	undo, err := ratelimit.Take(h.store, "replies "+link.ID(), perHour, time.Hour)
	if errors.Is(err, ratelimit.ErrTooOften) {
		return pages.Refuse(http.StatusTooManyRequests,
			"this link has been used for %d replies in the last hour: try again later", perHour)
	}
	if err != nil {
		return fmt.Errorf("counting the reply: %w", err)
	}

	err = h.uploads.Use(w, r, order, func(ctx context.Context, recording storage.File) (any, error) {
		return struct{}{}, h.agent.Reply(ctx, link, recording, request.Quotes, request.Text)
	})
	if err != nil {
		undo() // A reply that was not sent does not count against the limit.
	}
	return err
}
