package streaming

import (
	"errors"
	"net/http"
	"strconv"

	"cmmail/internal/media/bundle"
	"cmmail/internal/web/accesscode"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// A linkHandler serves a request that may use its link.
type linkHandler func(http.ResponseWriter, *http.Request, *storage.Link)

// withLink calls serve if the request may use its link. It answers all other requests itself.
func (s *server) withLink(serve linkHandler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		link, err := s.resolve(r)
		if err != nil {
			s.refuse(w, r, err)
			return
		}
		serve(w, r, link)
	})
}

// withMedia is withLink for a route that plays a file, or is there for a player. It refuses a download.
func (s *server) withMedia(serve linkHandler) http.Handler {
	return s.withLink(func(w http.ResponseWriter, r *http.Request, link *storage.Link) {
		if link.Media.IsDownload() {
			const message = "This file is neither audio nor video. Download it from the link's page."
			http.Error(w, message, http.StatusUnprocessableEntity)
			return
		}
		serve(w, r, link)
	})
}

// resolve returns a request's link. If the path names a quote or a lane, the link plays only that.
func (s *server) resolve(r *http.Request) (*storage.Link, error) {
	link, err := accesscode.Resolve(s.store, r)
	if err != nil {
		return nil, err
	}

	if quote := r.PathValue("quote"); quote != "" {
		clip, err := strconv.Atoi(quote)
		if err != nil {
			return nil, storage.ErrUnknownLink
		}
		return link.Excerpt(clip)
	}
	if lane := r.PathValue("lane"); lane != "" {
		link.Lane, _ = strconv.Atoi(lane) // What is no number gives 0.
		if link.Lane < 1 || link.Media.Type != bundle.Type {
			return nil, storage.ErrUnknownLink
		}
	}
	return link, nil
}

// refuse answers an error of [server.resolve].
func (s *server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	if errors.Is(err, storage.ErrUnknownLink) {
		s.showUnknown(w, r)
		return
	}
	if ended, ok := errors.AsType[*accesscode.EndedError](err); ok {
		s.showEnded(w, ended)
		return
	}
	if required, ok := errors.AsType[*accesscode.RequiredError](err); ok {
		s.askForCode(w, r, required)
		return
	}
	s.showUnavailable(w, r, err)
}

// askForCode answers someone who has not shown to be a link's recipient.
func (s *server) askForCode(w http.ResponseWriter, r *http.Request, required *accesscode.RequiredError) {
	switch r.Pattern {
	case "GET /cm/{token}", "GET /cm/{token}/{$}", "GET /cm/{token}/code":
		s.codeForm.Show(w, r, required, http.StatusOK)
	case "POST /cm/{token}/code":
		if err := s.codeForm.Submit(w, r, required); err != nil {
			s.showUnavailable(w, r, err)
		}
	default:
		s.codeForm.Show(w, r, required, http.StatusForbidden)
	}
}

func (s *server) redirectToPage(w http.ResponseWriter, r *http.Request, _ *storage.Link) {
	http.Redirect(w, r, s.pagePath(r), http.StatusSeeOther)
}

// pagePath returns the path of the page of a request's link, as a browser sees it.
func (s *server) pagePath(r *http.Request) string {
	return s.site.Prefix + "/cm/" + r.PathValue("token")
}

func (s *server) showUnknown(w http.ResponseWriter, _ *http.Request) {
	s.site.Notice(w, http.StatusNotFound, pages.Notice{
		Title: "This link is not known",
		Text: "Part of it may have been cut off. " +
			"Open it straight from the mail, or copy all of it into the address bar.",
	})
}

var endingTexts = map[storage.Ending]string{
	storage.Undelivered: "It was withdrawn because the mail that carried it could not be delivered.",
	storage.Revoked:     "It has been withdrawn.",
	storage.Deleted:     "The file has been deleted.",
	storage.Evicted:     "It had expired, and the file has since been deleted.",
	storage.Lost:        "The stored file was damaged on our side. We are sorry.",
}

func (s *server) showEnded(w http.ResponseWriter, ended *accesscode.EndedError) {
	s.site.Notice(w, http.StatusGone, pages.Notice{
		Title:         "This link no longer works",
		Text:          endingTexts[ended.Reason],
		Ask:           ended.Sender,
		AskUnverified: ended.SenderUnverified,
	})
}

// showUnavailable answers a fault of ours. It never says 404 or 410, because people would then
// give up on a link that is good.
func (s *server) showUnavailable(w http.ResponseWriter, r *http.Request, err error) {
	s.log.ErrorContext(r.Context(), "cannot serve a link", "error", err)
	s.site.Unavailable(w, errors.Is(err, storage.ErrUnavailable))
}
