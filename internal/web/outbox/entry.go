package outbox

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/account/ratelimit"
	"cmmail/internal/account/session"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
)

const (
	ticketLifetime  = time.Hour
	sessionLifetime = 14 * units.Day
	// An owner is mailed at most one link in mailGap, and mailsPerDay in all.
	mailGap     = 5 * time.Minute
	mailsPerDay = 5
)

func (o *Outbox) askAddress(w http.ResponseWriter, status int, why string) {
	o.pages.Render(w, status, "outbox-ask", why)
}

// request does the same for every address, and leaves the rest to Run, so that
// neither the answer nor its timing tells who has an account.
func (o *Outbox) request(w http.ResponseWriter, r *http.Request) {
	if typed := strings.TrimSpace(r.PostFormValue("address")); len(typed) < 320 {
		select {
		case o.requests <- address.Owner(typed):
		default:
		}
	}
	o.pages.Render(w, http.StatusOK, "outbox-sent", nil)
}

// Run mails the links that were asked for, until ctx ends.
func (o *Outbox) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case owner := <-o.requests:
			if err := o.invite(owner); err != nil && !errors.Is(err, ratelimit.ErrTooOften) {
				o.log.Error("cannot mail a link to the outbox", "error", err)
			}
		}
	}
}

func (o *Outbox) invite(owner string) error {
	if known, err := policy.Knows(o.store, owner); !known {
		return err
	}
	if _, err := ratelimit.Take(o.store, "invitation "+owner, 1, mailGap); err != nil {
		return err
	}
	if _, err := ratelimit.Take(o.store, "invitations "+owner, mailsPerDay, units.Day); err != nil {
		return err
	}
	return o.agent.Invite(owner, "Open your outbox", "Someone, presumably you, asked to open your outbox. The link is good for an hour.\nIf it was not you, you can ignore this mail.", ticketLifetime)
}

// offerEntry uses nothing up, because scanners open the link first.
func (o *Outbox) offerEntry(w http.ResponseWriter, r *http.Request) {
	owner, err := session.Owner(o.store, session.Ticket, crypto.Token(r.PathValue("ticket")))
	if v, sessionErr := o.visit(w, r); sessionErr == nil && (err != nil || v.owner == owner) {
		o.goHome(w, r, "")
	} else if err != nil {
		o.refuseTicket(w, err)
	} else {
		o.pages.Render(w, http.StatusOK, "outbox-enter", owner)
	}
}

func (o *Outbox) refuseTicket(w http.ResponseWriter, err error) {
	if errors.Is(err, session.ErrInvalid) {
		o.askAddress(w, http.StatusGone, "That link has been used, or is too old. Ask for a new one.")
	} else {
		o.fail(w, err)
	}
}

func (o *Outbox) enter(w http.ResponseWriter, r *http.Request) {
	owner, err := session.Use(o.store, session.Ticket, crypto.Token(r.PathValue("ticket")))
	var token crypto.Token
	if err == nil {
		token, err = session.New(o.store, session.Browser, owner, sessionLifetime)
	}
	if err != nil {
		o.refuseTicket(w, err)
		return
	}
	o.setCookie(w, string(token), int(sessionLifetime.Seconds()))
	o.goHome(w, r, "")
}

func (o *Outbox) leave(v *visit) error {
	if _, err := session.Use(o.store, session.Browser, v.session); err != nil {
		return err
	}
	o.setCookie(v.w, "", -1)
	o.goHome(v.w, v.r, "")
	return nil
}

func (o *Outbox) setCookie(w http.ResponseWriter, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: value, Path: o.pages.Prefix + "/outbox", MaxAge: maxAge,
		HttpOnly: true, Secure: o.cfg.PublicURL.Scheme == "https", SameSite: http.SameSiteLaxMode,
	})
}
