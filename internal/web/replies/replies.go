// Package replies takes the replies that are recorded on a link's page.
//
// Whoever has the link may reply, with no account. So each link has a rate, each reply a
// size, and each sender a quota for replies that is apart from their others.
package replies

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"cmmail/crypto"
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
	maxQuotes = 30
	maxText   = 10_000
)

// Replies serves a link's /reply and /uploads.
type Replies struct {
	http.Handler
	cfg   *config.Config
	store *storage.Store
	desk  *upload.Pool
	agent *mta.MTA
	log   *slog.Logger
}

// New returns the handler.
func New(cfg *config.Config, store *storage.Store, desk *upload.Pool, agent *mta.MTA, log *slog.Logger) *Replies {
	h := &Replies{cfg: cfg, store: store, desk: desk, agent: agent, log: log}
	mux := http.NewServeMux()
	mux.Handle("POST /cm/{token}/uploads", h.withLink(func(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
		return desk.Begin(w, r, link.ID(), int64(cfg.Reply.MaxSize))
	}))
	mux.Handle("PATCH /cm/{token}/uploads/{upload}", h.withLink(func(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
		return desk.Append(w, r, link.ID())
	}))
	mux.Handle("POST /cm/{token}/reply", h.withLink(h.reply))
	h.Handler = pages.Site{Prefix: cfg.PublicURL.Path}.Wrap(mux)
	return h
}

// Allows reports whether a working link may be replied to.
func (h *Replies) Allows(link *storage.Link) bool { return h.allow(link) == nil }

var errNoReplies = pages.Refuse(http.StatusForbidden, "the sender takes no replies through this link: answer their mail")

func (h *Replies) allow(link *storage.Link) error {
	if link.Own || !address.IsPlain(link.Sending.ReplyTo) || !address.IsPlain(link.Recipient) {
		return errNoReplies
	}
	settings, err := policy.SettingsOf(h.store, link.Sending.Owner)
	if err == nil && !policy.DefaultsOf(h.cfg, settings).Replies {
		return errNoReplies
	}
	return err
}

func (h *Replies) withLink(serve func(http.ResponseWriter, *http.Request, *storage.Link) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		link, err := h.store.Resolve(crypto.Token(r.PathValue("token")))
		if err == nil && link.Ended == "" {
			err = accesscode.Check(h.store, r, link)
		}
		switch {
		case errors.Is(err, storage.ErrUnknownLink):
			err = pages.Refuse(http.StatusNotFound, "this link is not known")
		case errors.Is(err, accesscode.ErrShut):
			err = pages.Refuse(http.StatusForbidden, "%v", err)
		case err != nil:
		case link.Ended != "":
			err = pages.Refuse(http.StatusGone, "this link no longer works")
		default:
			if err = h.allow(link); err == nil {
				err = serve(w, r, link)
			}
		}
		if err != nil {
			pages.Fail(w, h.log, upload.Explain(err, "the sender has no room for more replies: answer their mail"))
		}
	})
}

func (h *Replies) reply(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
	var asked struct {
		Upload string      `json:"upload"`
		Name   string      `json:"name"`
		Quotes []mta.Quote `json:"quotes"`
		Text   string      `json:"text"`
	}
	if err := pages.ReadJSON(w, r, &asked, `{"upload": "ID", "quotes": [{"at_s": 10, "from_s": 25, "to_s": 42}]}`); err != nil {
		return err
	} else if len(asked.Quotes) > maxQuotes || len(asked.Text) > maxText {
		return pages.Refuse(http.StatusRequestEntityTooLarge, "a reply can have at most %d quotes and %d bytes of text", maxQuotes, maxText)
	}
	undo, err := ratelimit.Take(h.store, "replies "+link.ID(), h.cfg.Reply.PerHour, time.Hour)
	if errors.Is(err, ratelimit.ErrTooOften) {
		return pages.Refuse(http.StatusTooManyRequests, "this link has been used for %d replies in the last hour: try again later", h.cfg.Reply.PerHour)
	} else if err != nil {
		return err
	}
	err = h.desk.Use(link.ID(), asked.Upload, cmp.Or(asked.Name, "reply"), func(recording storage.File) error {
		return h.agent.Reply(r.Context(), link, recording, asked.Quotes, asked.Text)
	})
	if err != nil {
		undo()
		return err
	}
	pages.WriteJSON(w, http.StatusCreated, struct{}{})
	return nil
}
