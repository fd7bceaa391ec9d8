package server

import (
	"context"
	"log/slog"
	"net/http"

	"cmmail/expiry"
	"cmmail/forward"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/app/config"
	"cmmail/internal/media/rendition"
	"cmmail/internal/media/transcode"
	"cmmail/internal/network/certs"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/web/board"
	"cmmail/internal/web/outbox"
	"cmmail/internal/web/replies"
	"cmmail/internal/web/upload"
	"cmmail/mta"
	"cmmail/storage"
	"cmmail/streaming"
)

// Uploads by people without an account share guestUploadBytes of disk, or room for
// guestUploadReplies replies of the largest size if that is more.
const (
	guestUploadBytes   = 4 << 30
	guestUploadReplies = 4
)

// A node is one running server.
type node struct {
	cfg       *config.Config
	log       *slog.Logger
	takesMail bool

	// These are set by run.
	certificates *certs.Source
	store        *storage.Store

	// These are set by build.
	library *rendition.Library
	mta     *mta.MTA
	website http.Handler
	jobs    []func(context.Context) // each runs in the background until its context ends
}

// build makes the node's components on top of its store. It starts none of them.
func (n *node) build() error {
	transcoder := transcode.New(n.store, n.log)
	client, err := safehttp.New(n.cfg)
	if err != nil {
		return err
	}
	n.library = rendition.NewLibrary(n.store, transcoder, client)
	n.mta, err = mta.New(n.cfg, n.store, n.library, client, n.log)
	if err != nil {
		return err
	}
	watcher, err := expiry.NewWatcher(n.cfg, n.store, n.log)
	if err != nil {
		return err
	}

	sweeper := &expiry.Sweeper{
		Store:  n.store,
		Delete: n.cfg.Store.AfterExpiry == "delete",
		Remind: n.mta.Remind,
		Log:    n.log,
	}
	prefetcher := &prefetch.Runner{
		Store:  n.store,
		Source: forward.NewSource(n.store, n.cfg.PublicURL.String(), client.HTTP, int64(n.cfg.SMTP.MaxSize)),
		Give:   n.mta.GiveCopy,
		Tell:   n.mta.Tell,
		Log:    n.log,
	}
	outboxPages := outbox.New(n.cfg, n.store, n.mta, n.log)
	n.website = n.newRouter(outboxPages)

	n.jobs = append(n.jobs, n.mta.Run, transcoder.Run, sweeper.Run, outboxPages.Run)
	// A media node need not be told about the mailbox server, nor which networks it may fetch from.
	if n.takesMail {
		n.jobs = append(n.jobs, watcher.Run, prefetcher.Run)
	}
	return nil
}

func (n *node) newRouter(outboxPages http.Handler) router {
	guestBytes := max(guestUploadBytes, guestUploadReplies*int64(n.cfg.Reply.MaxSize))
	guestUploads := upload.NewPool(n.store, "guests", guestBytes)
	replyAPI := replies.New(n.cfg, n.store, guestUploads, n.mta, n.log)
	return router{
		prefix:  n.cfg.PublicURL.Path,
		ready:   n.store.Ready,
		outbox:  outboxPages,
		replies: replyAPI,
		boards:  board.Handler(n.cfg, n.store, guestUploads, n.log),
		links: streaming.Handler(streaming.Options{
			Store:     n.store,
			Library:   n.library,
			PublicURL: n.cfg.PublicURL.URL,
			MayReply:  replyAPI.Allows,
			MailCode:  n.mta.MailCode,
			Log:       n.log,
		}),
	}
}
