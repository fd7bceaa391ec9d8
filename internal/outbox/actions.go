package outbox

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"cmmail/internal/rules"
	"cmmail/internal/units"
	"cmmail/storage"
)

// outcomes are what the page says after each action.
var outcomes = map[string]string{
	"extended": "The links now last longer.",
	"capped":   "The links now last as long as this server allows.",
	"revoked":  "The link has been withdrawn.",
	"deleted":  "The file has been deleted, and its links no longer work.",
	"saved":    "Your defaults have been saved.",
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
	return o.done(v, outcome, rules.Extend(o.cfg, o.store, s, by, time.Now()))
}

func (o *Outbox) revoke(v *visit, s storage.Sending) error {
	return o.done(v, "revoked", o.store.Revoke(s.ID, v.r.PostFormValue("link")))
}

func (o *Outbox) delete(v *visit, s storage.Sending) error {
	return o.done(v, "deleted", o.store.Delete(s.ID))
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
	return o.done(v, "saved", o.store.ChangeSettings(v.owner, func(s *storage.Settings) {
		s.Lifetime = lifetime
		s.Receipts, s.Reminders = new(v.r.PostFormValue("receipts") != ""), new(v.r.PostFormValue("reminders") != "")
	}))
}
