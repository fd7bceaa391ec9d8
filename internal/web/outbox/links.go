package outbox

import (
	"fmt"
	"net/http"
	"net/url"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

// A linksRequest asks for a link to one file for each of some recipients.
type linksRequest struct {
	owner    string
	to       []string
	subject  string
	lifetime time.Duration // counted from the commit, because the upload may take long
	privacy  storage.Privacy
}

// makeLinks stores a file and mails nothing. The caller writes the base messages, which are the
// small mails with the links (thesis §3.5.2). The file is a finished upload, or the request's body.
func (o *Outbox) makeLinks(w http.ResponseWriter, r *http.Request, owner string) error {
	query := r.URL.Query()
	asked, err := o.parseLinksRequest(owner, query)
	if err != nil {
		return err
	}

	if query.Has("upload") {
		return o.uploads.Use(owner, query.Get("upload"), query.Get("name"), func(file storage.File) error {
			return o.commitLinks(w, asked, file)
		})
	}
	file, err := upload.Receive(o.store, upload.Body(w, r), query.Get("name"), o.maxFileSize(owner))
	if err != nil {
		return err
	}
	defer file.Discard()
	return o.commitLinks(w, asked, file)
}

func (o *Outbox) parseLinksRequest(owner string, query url.Values) (linksRequest, error) {
	to, err := parseRecipients(query["to"]...)
	if err != nil {
		return linksRequest{}, err
	}
	lifetime, err := o.requestedLifetime(owner, query)
	if err != nil {
		return linksRequest{}, err
	}

	// The links share one sending, which gets the most privacy that any recipient needs.
	privacy := storage.ForAnyone
	for _, rcpt := range to {
		privacy = policy.Strictest(privacy, policy.Privacy(o.cfg, owner, rcpt))
	}
	if privacy == storage.Sealed {
		return linksRequest{}, pages.Refuse(http.StatusUnprocessableEntity,
			"these links must be sealed, which takes mail that this server writes: use /outbox/api/mail")
	}

	subject := rewrite.CleanText(query.Get("subject"))
	return linksRequest{owner: owner, to: to, subject: subject, lifetime: lifetime, privacy: privacy}, nil
}

// requestedLifetime returns the lifetime that a query asks for, or else the owner's default.
func (o *Outbox) requestedLifetime(owner string, query url.Values) (time.Duration, error) {
	if query.Has("expires") {
		now := time.Now()
		expires, err := units.ParseExpiry(query.Get("expires"), now)
		if err != nil {
			return 0, pages.Refuse(http.StatusBadRequest, "expires: %v", err)
		}
		return expires.Sub(now), nil
	}

	settings, err := policy.SettingsOf(o.store, owner)
	if err != nil {
		return 0, fmt.Errorf("reading the settings: %w", err)
	}
	return policy.DefaultsOf(o.cfg, settings).Lifetime, nil
}

// commitLinks stores the file, and answers with its links.
func (o *Outbox) commitLinks(w http.ResponseWriter, asked linksRequest, file storage.File) error {
	now := time.Now()
	account := storage.Account{Owner: asked.owner}
	terms := policy.Capped(o.cfg, now, now.Add(asked.lifetime))
	grants, err := o.store.Commit(storage.Batch{
		From:    asked.owner,
		ReplyTo: asked.owner,
		Subject: asked.subject,
		Created: now.UTC(),
		Files:   []storage.File{file},
		Shares: []storage.Share{{
			Account:    account,
			Quota:      policy.Quota(o.cfg, account),
			Expires:    terms.Expires,
			RemindAt:   terms.RemindAt,
			Recipients: asked.to,
			Privacy:    asked.privacy,
		}},
	})
	if err != nil {
		return fmt.Errorf("storing the file: %w", err)
	}
	grant := grants[0]
	if grant.Full != nil {
		return grant.Full
	}

	var links []map[string]string
	for i, tokens := range grant.Tokens {
		link := o.cfg.PublicURL.Link(string(tokens[0]))
		links = append(links, map[string]string{"recipient": asked.to[i], "url": link})
	}
	pages.WriteJSON(w, http.StatusCreated, map[string]any{
		"id":      grant.Sendings[0],
		"name":    file.Name,
		"type":    file.Type,
		"size":    file.Size(),
		"expires": terms.Expires,
		"links":   links,
	})
	return nil
}
