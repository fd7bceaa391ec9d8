package outbox

import (
	"context"
	"errors"
	"fmt"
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
	ticketLifetime  = time.Hour // of the link in the mail
	sessionLifetime = 14 * units.Day

	// An owner is mailed at most one login link in loginMailGap, and loginMailsPerDay in a day.
	loginMailGap     = 5 * time.Minute
	loginMailsPerDay = 5

	maxLoginRequests = 1000 // that wait to be mailed; any more are dropped
	addressLimit     = 320  // an address must have fewer bytes
)

const loginMailText = "Someone, presumably you, asked to open your outbox. The link is good for an hour.\n" +
	"If it was not you, you can ignore this mail."

// showLoginForm asks for an address to mail a link to. warning may be empty.
func (o *Outbox) showLoginForm(w http.ResponseWriter, status int, warning string) {
	o.site.Render(w, status, "outbox-ask", warning)
}

// requestLoginLink does the same for every address, and leaves the rest to Run. Neither the answer
// nor its timing then tells who has an account.
func (o *Outbox) requestLoginLink(w http.ResponseWriter, r *http.Request) {
	typed := strings.TrimSpace(r.PostFormValue("address"))
	if len(typed) < addressLimit {
		select {
		case o.loginRequests <- address.Owner(typed):
		default:
		}
	}
	o.site.Render(w, http.StatusOK, "outbox-sent", nil)
}

// Run mails the login links that are asked for, until ctx ends.
func (o *Outbox) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case owner := <-o.loginRequests:
			if err := o.mailLoginLink(owner); err != nil {
				o.log.Error("cannot mail a link to the outbox", "error", err)
			}
		}
	}
}

func (o *Outbox) mailLoginLink(owner string) error {
	allowed, err := o.allowLoginMail(owner)
	if err != nil || !allowed {
		return err
	}
	return o.agent.Invite(owner, "Open your outbox", loginMailText, ticketLifetime)
}

// allowLoginMail reports whether an address may be mailed a login link now, and counts that mail.
func (o *Outbox) allowLoginMail(owner string) (bool, error) {
	known, err := policy.Knows(o.store, owner)
	if err != nil {
		return false, fmt.Errorf("looking up the owner: %w", err)
	}
	if !known {
		return false, nil
	}

	for _, limit := range []struct {
		name   string
		most   int
		window time.Duration
	}{
		{name: "invitation ", most: 1, window: loginMailGap},
		{name: "invitations ", most: loginMailsPerDay, window: units.Day},
	} {
		_, err := ratelimit.Take(o.store, limit.name+owner, limit.most, limit.window)
		if errors.Is(err, ratelimit.ErrTooOften) {
			return false, nil
		}
		if err != nil {
			return false, fmt.Errorf("checking the rate of login links: %w", err)
		}
	}
	return true, nil
}

// confirmLogin answers the mailed link with a button. It does not use the ticket up, because mail
// scanners open the link first.
func (o *Outbox) confirmLogin(w http.ResponseWriter, r *http.Request) {
	owner, ticketErr := session.Owner(o.store, session.Ticket, crypto.Token(r.PathValue("ticket")))
	current, sessionErr := o.authenticate(w, r)
	loggedIn := sessionErr == nil
	switch {
	case loggedIn && (ticketErr != nil || current.owner == owner):
		o.redirect(w, r, "")
	case ticketErr != nil:
		o.refuseTicket(w, ticketErr)
	default:
		o.site.Render(w, http.StatusOK, "outbox-enter", owner)
	}
}

// login exchanges a ticket for a session.
func (o *Outbox) login(w http.ResponseWriter, r *http.Request) {
	owner, err := session.Use(o.store, session.Ticket, crypto.Token(r.PathValue("ticket")))
	if err != nil {
		o.refuseTicket(w, err)
		return
	}
	token, err := session.New(o.store, session.Browser, owner, sessionLifetime)
	if err != nil {
		o.fail(w, fmt.Errorf("starting a session: %w", err))
		return
	}
	o.setCookie(w, string(token), int(sessionLifetime.Seconds()))
	o.redirect(w, r, "")
}

func (o *Outbox) refuseTicket(w http.ResponseWriter, err error) {
	if !errors.Is(err, session.ErrInvalid) {
		o.fail(w, fmt.Errorf("looking up the ticket: %w", err))
		return
	}
	o.showLoginForm(w, http.StatusGone, "That link has been used, or is too old. Ask for a new one.")
}

func (o *Outbox) logout(req *request) error {
	if _, err := session.Use(o.store, session.Browser, req.session); err != nil {
		return fmt.Errorf("ending the session: %w", err)
	}
	o.setCookie(req.w, "", -1)
	o.redirect(req.w, req.r, "")
	return nil
}

// setCookie sets the session's cookie for maxAge seconds. A negative maxAge deletes it.
func (o *Outbox) setCookie(w http.ResponseWriter, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name:     cookieName,
		Value:    value,
		Path:     o.site.Prefix + "/outbox",
		MaxAge:   maxAge,
		HttpOnly: true,
		Secure:   o.cfg.PublicURL.Scheme == "https",
		SameSite: http.SameSiteLaxMode,
	})
}
