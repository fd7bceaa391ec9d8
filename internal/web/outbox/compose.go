package outbox

import (
	"cmp"
	"errors"
	"net/http"
	"net/mail"
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/account/session"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/mta"
	"cmmail/storage"
)

// APILifetime is as good as for ever. A token ends when its owner replaces or drops it.
const APILifetime = 100 * 365 * units.Day

// api serves the routes for programs, which the outbox's own scripts use too.
func (o *Outbox) api() http.Handler {
	mux := http.NewServeMux()
	handle := func(pattern string, serve func(w http.ResponseWriter, r *http.Request, owner string) error) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			owner, err := o.caller(w, r)
			if err == nil {
				err = serve(w, r, owner)
			}
			if err != nil {
				pages.Fail(w, o.log, upload.Explain(err, "your quota is full: make room in your outbox"))
			}
		})
	}
	handle("POST /outbox/api/uploads", func(w http.ResponseWriter, r *http.Request, owner string) error {
		return o.desk.Begin(w, r, owner, o.sizeLimit(owner))
	})
	handle("PATCH /outbox/api/uploads/{upload}", o.desk.Append)
	handle("POST /outbox/api/links", o.makeLinks)
	handle("POST /outbox/api/mail", o.sendMail)
	return mux
}

// caller returns the owner of a request's token, or of its session if it repeats the proof.
func (o *Outbox) caller(w http.ResponseWriter, r *http.Request) (owner string, err error) {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		if owner, err = session.Owner(o.store, session.API, crypto.Token(strings.TrimSpace(token))); errors.Is(err, session.ErrInvalid) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			err = pages.Refuse(http.StatusUnauthorized, "the token is not known: make one in your outbox")
		}
		return owner, err
	}
	v, err := o.visit(w, r)
	if errors.Is(err, session.ErrInvalid) || (err == nil && !v.proves(r.Header.Get("Outbox-Proof"))) {
		w.Header().Set("WWW-Authenticate", "Bearer")
		return "", pages.Refuse(http.StatusUnauthorized, "you are not signed in: open your outbox again, or send a token")
	} else if err != nil {
		return "", err
	}
	return v.owner, nil
}

func (o *Outbox) sizeLimit(owner string) int64 {
	return min(int64(o.cfg.SMTP.MaxSize), policy.Quota(o.cfg, storage.Account{Owner: owner}))
}

// recipients reads addresses as people type them.
func (o *Outbox) recipients(lists ...string) (all []string, err error) {
	typed := strings.Trim(strings.NewReplacer(";", ",", "\n", ",").Replace(strings.Join(lists, ",")), ", ")
	parsed, err := mail.ParseAddressList(typed)
	for _, a := range parsed {
		if !address.IsPlain(a.Address) {
			err = errors.ErrUnsupported
		} else if !slices.Contains(all, a.Address) && len(all) <= config.MaxRecipients {
			all = append(all, a.Address)
		}
	}
	if err != nil || len(all) > config.MaxRecipients {
		return nil, pages.Refuse(http.StatusBadRequest, "name up to %d recipients like bob@example.org, with commas between them", config.MaxRecipients)
	}
	return all, nil
}

func (o *Outbox) sendMail(w http.ResponseWriter, r *http.Request, owner string) error {
	var asked struct{ Upload, Name, To, Subject, Text, Expires string }
	if err := pages.ReadJSON(w, r, &asked, `{"upload": "ID", "name": "clip.mov", "to": "bob@example.org", "subject": "Hello"}`); err != nil {
		return err
	}
	to, err := o.recipients(asked.To)
	if err != nil {
		return err
	}
	return o.desk.Use(owner, asked.Upload, asked.Name, func(file storage.File) error {
		id, err := o.agent.Send(mta.Letter{From: owner, To: to, Subject: asked.Subject, Text: asked.Text, Expires: asked.Expires, File: file})
		if err == nil {
			pages.WriteJSON(w, http.StatusCreated, map[string]string{"queue_id": id})
		}
		return err
	})
}

// makeLinks stores a file and mails nothing: the caller writes the base messages (thesis §3.5.2).
func (o *Outbox) makeLinks(w http.ResponseWriter, r *http.Request, owner string) error {
	query := r.URL.Query()
	to, err := o.recipients(query["to"]...)
	settings, settingsErr := policy.SettingsOf(o.store, owner)
	if err := cmp.Or(err, settingsErr); err != nil {
		return err
	}
	lifetime := policy.DefaultsOf(o.cfg, settings).Lifetime
	if query.Has("expires") {
		now := time.Now()
		expires, err := units.ParseExpiry(query.Get("expires"), now)
		if err != nil {
			return pages.Refuse(http.StatusBadRequest, "expires: %v", err)
		}
		lifetime = expires.Sub(now)
	}
	var privacy storage.Privacy
	for _, rcpt := range to {
		privacy = policy.Strictest(string(privacy), string(policy.Privacy(o.cfg, owner, rcpt)))
	}
	if privacy == storage.Sealed {
		return pages.Refuse(http.StatusUnprocessableEntity, "these links must be sealed, which takes mail that this server writes: use /outbox/api/mail")
	}
	commit := func(file storage.File) error {
		now, account := time.Now(), storage.Account{Owner: owner}
		terms := policy.Capped(o.cfg, now, now.Add(lifetime))
		grants, err := o.store.Commit(storage.Batch{
			From: owner, ReplyTo: owner, Subject: rewrite.CleanText(query.Get("subject")), Created: now.UTC(), Files: []storage.File{file},
			Shares: []storage.Share{{Account: account, Quota: policy.Quota(o.cfg, account), Expires: terms.Expires, RemindAt: terms.RemindAt, Recipients: to, Privacy: privacy}},
		})
		if err != nil {
			return err
		} else if grants[0].Full != nil {
			return grants[0].Full
		}
		var links []map[string]string
		for i, tokens := range grants[0].Tokens {
			links = append(links, map[string]string{"recipient": to[i], "url": o.cfg.PublicURL.Link(string(tokens[0]))})
		}
		pages.WriteJSON(w, http.StatusCreated, map[string]any{
			"id": grants[0].Sendings[0], "name": file.Name, "type": file.Type, "size": file.Size(), "expires": terms.Expires, "links": links,
		})
		return nil
	}
	if query.Has("upload") {
		return o.desk.Use(owner, query.Get("upload"), query.Get("name"), commit)
	}
	file, err := upload.Receive(o.store, upload.Body(w, r), query.Get("name"), o.sizeLimit(owner))
	if err != nil {
		return err
	}
	defer file.Discard()
	return commit(file)
}

func (o *Outbox) showCompose(v *visit) error {
	o.pages.Render(v.w, http.StatusOK, "outbox-compose", map[string]string{"Owner": v.owner, "Proof": v.proof()})
	return nil
}

func (o *Outbox) newToken(v *visit) error {
	if v.r.PostFormValue("drop") != "" {
		return o.done(v, "no-token", session.DropAPI(o.store, v.owner))
	}
	token, err := session.New(o.store, session.API, v.owner, APILifetime)
	if err == nil {
		o.pages.Render(v.w, http.StatusOK, "outbox-token", map[string]string{"Token": string(token), "URL": o.cfg.PublicURL.String()})
	}
	return err
}
