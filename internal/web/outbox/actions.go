package outbox

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/mail/linkscan"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// outcomes are what the page says after each action.
var outcomes = map[string]string{
	"extended":    "The links now last longer.",
	"capped":      "The links now last as long as this server allows.",
	"revoked":     "The link has been withdrawn.",
	"deleted":     "The file has been deleted, and its links no longer work.",
	"saved":       "Your defaults have been saved.",
	"sent":        "Your mail is on its way.",
	"keeping":     "The copy is being made. You will get a mail with its link, or with what went wrong.",
	"no-link":     "That is no link to audio or video. Paste all of it, as it stands in the mail.",
	"many-links":  "Too many of your links are waiting to be copied. Try again later.",
	"no-token":    "Your token no longer works.",
	"no-board":    "The board has been deleted.",
	"many-boards": "You have too many boards. Delete one first.",
}

// done returns to the page that the form was on.
func (o *Outbox) done(v *visit, outcome string, err error) error {
	if err == nil {
		page, _ := strconv.Atoi(v.r.PostFormValue("page"))
		o.goHome(v.w, v.r, fmt.Sprintf("?page=%d&done=%s", page, outcome))
	}
	return err
}

func (o *Outbox) play(v *visit, s storage.Sending) error {
	token, err := o.store.NewLink(s.ID, "")
	if err == nil {
		http.Redirect(v.w, v.r, o.pages.Prefix+"/cm/"+string(token), http.StatusSeeOther)
	}
	return err
}

func (o *Outbox) extend(v *visit, s storage.Sending) error {
	by, err := units.ParseDuration(v.r.PostFormValue("by"))
	if err != nil || by == 0 {
		return errBadChoice
	}
	outcome := "extended"
	if max(0, time.Until(s.Expires)) > o.cfg.Store.MaxLifetime.Std()-by {
		outcome = "capped"
	}
	return o.done(v, outcome, policy.Extend(o.cfg, o.store, s, by, time.Now()))
}

func (o *Outbox) revoke(v *visit, s storage.Sending) error {
	return o.done(v, "revoked", o.store.Revoke(s.ID, v.r.PostFormValue("link")))
}

func (o *Outbox) delete(v *visit, s storage.Sending) error {
	return o.done(v, "deleted", o.store.Delete(s.ID))
}

func (o *Outbox) keep(v *visit) error {
	found := linkscan.Find([]byte(v.r.PostFormValue("link")))
	if len(found) == 0 {
		return o.done(v, "no-link", nil)
	}
	err := prefetch.Put(o.store, prefetch.Job{Owner: v.owner, URL: found[0].URL})
	if errors.Is(err, prefetch.ErrTooMany) {
		return o.done(v, "many-links", nil)
	}
	return o.done(v, "keeping", err)
}

func (o *Outbox) setDefaults(v *visit) error {
	var lifetime *time.Duration
	if value := v.r.PostFormValue("lifetime"); value != "" {
		chosen, err := units.ParseDuration(value)
		if err != nil || chosen == 0 {
			return errBadChoice
		}
		lifetime = &chosen
	}
	return o.done(v, "saved", policy.ChangeSettings(o.store, v.owner, func(s *policy.Settings) {
		s.Lifetime = lifetime
		s.Receipts, s.Reminders = new(v.r.PostFormValue("receipts") != ""), new(v.r.PostFormValue("reminders") != "")
		s.Prefetch, s.NoReplies = new(v.r.PostFormValue("prefetch") != ""), v.r.PostFormValue("replies") == ""
	}))
}
