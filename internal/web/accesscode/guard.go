// Package accesscode decides whether a request may use a link.
//
// Every route below a link gets that link from [Resolve], or over RTSP from [ResolveWithPassword].
// They refuse a link that is unknown, that has ended, or that needs an access code.
//
// A link needs a code if it is for its recipient alone. Its page, a [Form], mails that recipient a
// short code. A correct code sets a cookie for that one link.
package accesscode

import (
	"errors"
	"fmt"
	"net/http"

	"cmmail/crypto"
	"cmmail/internal/account/session"
	"cmmail/storage"
)

// An EndedError means that a link no longer works.
type EndedError struct {
	Reason storage.Ending
	// Sender is the author of the message, who may be asked for a new link.
	Sender string
	// SenderUnverified says that Sender is only what someone claims.
	SenderUnverified bool
}

func (e *EndedError) Error() string { return "this link no longer works" }

// A RequiredError means that a link needs an access code, and that the request has no valid one.
type RequiredError struct {
	// The link is unexported so that a caller can do nothing with it but show the [Form].
	link *storage.Link
}

func (e *RequiredError) Error() string {
	return "this link is for its recipient alone: open its page, and ask for a code"
}

// Required reports whether a working link asks for a code. The owner's own link does not.
func Required(link *storage.Link) bool {
	return link.Sending.Privacy == storage.ForRecipient && !link.Own
}

// Resolve returns the link that the path value "token" names, if the request may use it.
// Otherwise it returns no link, and [storage.ErrUnknownLink], an [*EndedError], a [*RequiredError]
// or a fault of the store.
func Resolve(store *storage.Store, r *http.Request) (*storage.Link, error) {
	return resolve(store, tokenOf(r), func(link *storage.Link) (bool, error) {
		return hasViewerCookie(store, r, link)
	})
}

// ResolveWithPassword is like [Resolve], for a client without cookies. The mailed code is the
// password in a Basic Authorization header. It is not used up, because each request repeats it.
func ResolveWithPassword(store *storage.Store, token crypto.Token, authorization []string) (*storage.Link, error) {
	return resolve(store, token, func(link *storage.Link) (bool, error) {
		request := http.Request{Header: http.Header{"Authorization": authorization}}
		_, code, given := request.BasicAuth()
		if !given {
			return false, nil
		}
		err := checkCode(store, filedUnder(link, token), code, keepCode)
		if errors.Is(err, errWrongCode) || errors.Is(err, errNoCode) {
			return false, nil
		}
		return err == nil, err
	})
}

// resolve makes all the checks. It calls isRecipient only for a working link that needs a code.
func resolve(store *storage.Store, token crypto.Token, isRecipient verifier) (*storage.Link, error) {
	link, err := store.Resolve(token)
	if err != nil {
		return nil, err
	}
	if link.Ended != "" {
		return nil, &EndedError{
			Reason:           link.Ended,
			Sender:           link.Sending.From,
			SenderUnverified: link.Sending.FromUnverified(),
		}
	}
	if !Required(link) {
		return link, nil
	}

	verified, err := isRecipient(link)
	if err != nil {
		return nil, fmt.Errorf("checking the access code: %w", err)
	}
	if !verified {
		return nil, &RequiredError{link: link}
	}
	return link, nil
}

// A verifier reports whether a request comes from a link's recipient.
type verifier func(*storage.Link) (bool, error)

// hasViewerCookie reports whether any of a request's cookies was issued for this link.
func hasViewerCookie(store *storage.Store, r *http.Request, link *storage.Link) (bool, error) {
	for _, cookie := range r.CookiesNamed(cookieName) {
		linkID, err := session.Owner(store, session.Viewer, crypto.Token(cookie.Value))
		if errors.Is(err, session.ErrInvalid) {
			continue
		}
		if err != nil {
			return false, err
		}
		if linkID == filedUnder(link, tokenOf(r)).ID() {
			return true, nil
		}
	}
	return false, nil
}

// filedUnder returns the token by whose ID a link's codes and cookies are stored. They show when
// the link was used. So for a link without statistics, the catalog cannot tell whose they are.
func filedUnder(link *storage.Link, token crypto.Token) crypto.Token {
	if link.Sending.NoStatistics {
		return token + " without statistics"
	}
	return token
}

func tokenOf(r *http.Request) crypto.Token {
	return crypto.Token(r.PathValue("token"))
}
