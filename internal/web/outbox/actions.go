package outbox

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/account/session"
	"cmmail/internal/mail/linkscan"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// APILifetime is the lifetime of an API token. In effect, a token lasts until its owner replaces
// or withdraws it.
const APILifetime = 100 * 365 * units.Day

// outcomes are what the page says after an action, by the value of "done" in its URL.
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

	"partly-extended": "The links have been extended, except those whose expiry your administrator has set.",
}

// showOutcome sends the browser back to the page that the form was on, with one of the outcomes.
func (o *Outbox) showOutcome(req *request, outcome string) {
	page, _ := strconv.Atoi(req.r.PostFormValue("page")) // the first, if it is missing
	o.redirect(req.w, req.r, fmt.Sprintf("?page=%d&done=%s", page, outcome))
}

// play makes a link of the owner's own, whose use is not counted, and opens it.
func (o *Outbox) play(req *request, s storage.Sending) error {
	token, err := o.store.NewLink(s.ID, "")
	if err != nil {
		return fmt.Errorf("making a link: %w", err)
	}
	http.Redirect(req.w, req.r, o.site.Prefix+"/cm/"+string(token), http.StatusSeeOther)
	return nil
}

// targets returns the sendings that a form acts on. The page's forms ask for all of a file's.
func (o *Outbox) targets(req *request, s storage.Sending) ([]storage.Sending, error) {
	if req.r.PostFormValue("whole") == "" {
		return []storage.Sending{s}, nil
	}
	return o.sendingsOfFile(s)
}

func (o *Outbox) extend(req *request, named storage.Sending) error {
	if named.FixedExpiry {
		o.site.Notice(req.w, http.StatusForbidden, pages.Notice{
			Title: "That cannot be extended",
			Text:  "Your administrator has set how long these links last. Ask them to extend it.",
		})
		return nil
	}
	by, err := parseChosenDuration(req.r.PostFormValue("by"))
	if err != nil {
		return err
	}
	sendings, err := o.targets(req, named)
	if err != nil {
		return err
	}

	cfg := o.cfg.Current()
	now := time.Now()
	outcome := "extended"
	if max(0, named.Expires.Sub(now)) > cfg.Store.MaxLifetime.Std()-by {
		outcome = "capped"
	}
	for _, s := range sendings {
		if s.FixedExpiry {
			outcome = "partly-extended"
			continue
		}
		if err := policy.Extend(cfg, o.store, s, by, now); err != nil {
			return fmt.Errorf("extending a sending: %w", err)
		}
	}
	o.showOutcome(req, outcome)
	return nil
}

func parseChosenDuration(value string) (time.Duration, error) {
	chosen, err := units.ParseDuration(value)
	if err != nil || chosen == 0 {
		return 0, errBadDuration
	}
	return chosen, nil
}

// revoke withdraws every link of one row, in whichever of the file's sendings it is.
func (o *Outbox) revoke(req *request, s storage.Sending) error {
	sendings, err := o.sendingsOfFile(s)
	if err != nil {
		return err
	}
	entries, err := o.loadEntries(sendings)
	if err != nil {
		return err
	}

	found := false
	for _, e := range entries {
		links := linksOfRow(e, req.r.PostFormValue("link"))
		found = found || len(links) > 0
		if err := o.store.RevokeAll(e.ID, links); err != nil {
			return fmt.Errorf("revoking links: %w", err)
		}
	}
	if !found {
		return storage.ErrUnknownLink
	}
	o.showOutcome(req, "revoked")
	return nil
}

func (o *Outbox) delete(req *request, named storage.Sending) error {
	sendings, err := o.targets(req, named)
	if err != nil {
		return err
	}
	for _, s := range sendings {
		if err := o.store.Delete(s.ID); err != nil {
			return fmt.Errorf("deleting a sending: %w", err)
		}
	}
	o.showOutcome(req, "deleted")
	return nil
}

// keepCopy stores a prefetch job, due at once, for a link that the owner has pasted.
func (o *Outbox) keepCopy(req *request) error {
	found := linkscan.Find([]byte(req.r.PostFormValue("link")))
	if len(found) == 0 {
		o.showOutcome(req, "no-link")
		return nil
	}

	err := prefetch.Put(o.store, prefetch.Job{Owner: req.owner, URL: found[0].URL})
	if errors.Is(err, prefetch.ErrTooMany) {
		o.showOutcome(req, "many-links")
		return nil
	}
	if err != nil {
		return fmt.Errorf("storing a prefetch job: %w", err)
	}
	o.showOutcome(req, "keeping")
	return nil
}

func (o *Outbox) setDefaults(req *request) error {
	var lifetime *time.Duration
	if value := req.r.PostFormValue("lifetime"); value != "" {
		chosen, err := parseChosenDuration(value)
		if err != nil {
			return err
		}
		lifetime = &chosen
	}

	isChecked := func(box string) bool {
		return req.r.PostFormValue(box) != ""
	}
	// The form has no field for what the rules always decide, so the owner's earlier choice stays.
	overrides := policy.OverridesOf(o.cfg.Current(), req.owner)
	err := policy.ChangeSettings(o.store, req.owner, func(s *policy.Settings) {
		if !overrides.Lifetime.Always {
			s.Lifetime = lifetime
		}
		if !overrides.Receipts.Always {
			s.Receipts = new(isChecked("receipts"))
		}
		if !overrides.Reminders.Always {
			s.Reminders = new(isChecked("reminders"))
		}
		s.Prefetch = new(isChecked("prefetch"))
		s.NoReplies = !isChecked("replies")
	})
	if err != nil {
		return fmt.Errorf("saving the settings: %w", err)
	}
	o.showOutcome(req, "saved")
	return nil
}

// changeAPIToken withdraws the owner's API token, or replaces it and shows the new one.
func (o *Outbox) changeAPIToken(req *request) error {
	if req.r.PostFormValue("drop") != "" {
		if err := session.DropAPI(o.store, req.owner); err != nil {
			return fmt.Errorf("withdrawing an API token: %w", err)
		}
		o.showOutcome(req, "no-token")
		return nil
	}

	token, err := session.New(o.store, session.API, req.owner, APILifetime)
	if err != nil {
		return fmt.Errorf("making an API token: %w", err)
	}
	data := map[string]string{"Token": string(token), "URL": o.cfg.PublicURL.String()}
	o.site.Render(req.w, http.StatusOK, "outbox-token", data)
	return nil
}

// showCompose shows the form for a new mail. Its script sends that through the API.
func (o *Outbox) showCompose(req *request) error {
	data := map[string]any{
		"Owner":      req.owner,
		"CSRFToken":  req.csrfToken(),
		"OtherFiles": policy.MaySendOtherFiles(o.cfg.Current(), req.owner),
	}
	o.site.Render(req.w, http.StatusOK, "outbox-compose", data)
	return nil
}
