package outbox

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/store/tables"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

// A linksRequest asks for a link to one file for each of some recipients.
type linksRequest struct {
	cfg      *config.Config // with the rules that were in force when the request came
	owner    string
	settings policy.Settings
	to       []string
	subject  string
	// lifetime is nil for the default. It counts from the commit, because the upload may take long.
	lifetime *time.Duration
}

// makeLinks stores a file and mails nothing. The caller writes the base messages, which are the
// small mails with the links (thesis §3.5.2). The file is a finished upload, or the request's body.
func (o *Outbox) makeLinks(w http.ResponseWriter, r *http.Request, owner string) error {
	query := r.URL.Query()
	asked, err := o.parseLinksRequest(owner, query)
	if err != nil {
		return err
	}
	// A refusal should not have to wait for the file.
	decisions, err := asked.decide(time.Now())
	if err != nil {
		return err
	}

	offer := upload.Offer{Name: query.Get("name"), Source: owner, OtherFiles: policy.AnyOtherFiles(decisions)}
	if query.Has("upload") {
		order := upload.Order{Offer: offer, Scope: owner, Upload: query.Get("upload"), Request: query}
		return o.uploads.Use(w, r, order, func(_ context.Context, file storage.File) (any, error) {
			return o.commitLinks(asked, file)
		})
	}

	file, err := upload.Receive(r.Context(), o.store, upload.Body(w, r), offer, o.maxFileSize(owner))
	if err != nil {
		return err
	}
	defer file.Discard()
	answer, err := o.commitLinks(asked, file)
	if err != nil {
		return err
	}
	pages.WriteJSON(w, http.StatusCreated, answer)
	return nil
}

func (o *Outbox) parseLinksRequest(owner string, query url.Values) (linksRequest, error) {
	to, err := parseRecipients(query["to"]...)
	if err != nil {
		return linksRequest{}, err
	}
	settings, err := policy.SettingsOf(o.store, owner)
	if err != nil {
		return linksRequest{}, fmt.Errorf("reading the settings: %w", err)
	}
	subject := rewrite.CleanText(query.Get("subject"))
	asked := linksRequest{cfg: o.cfg.Current(), owner: owner, settings: settings, to: to, subject: subject}
	if !query.Has("expires") {
		return asked, nil
	}

	now := time.Now()
	expires, err := units.ParseExpiry(query.Get("expires"), now)
	if err != nil {
		return linksRequest{}, pages.Refuse(http.StatusBadRequest, "expires: %v", err)
	}
	lifetime := expires.Sub(now)
	asked.lifetime = &lifetime
	return asked, nil
}

// decide returns a decision for each recipient, or a refusal if one of them cannot have a link from here.
func (asked linksRequest) decide(now time.Time) ([]policy.Decision, error) {
	mail := upload.OwnersMail(asked.owner, asked.subject)
	mail.Arrived = now
	mail.Settings = asked.settings
	if asked.lifetime != nil {
		mail.Asked.Expires = now.Add(*asked.lifetime)
	}

	// The strictest default of [access] holds for all the links. A rule's access holds only for its own recipients.
	var decisions []policy.Decision
	strictest := storage.ForAnyone
	for _, rcpt := range asked.to {
		explained := policy.Explain(asked.cfg, mail, rcpt)
		if explained.Causes[config.SetAccess].Setting != "" {
			strictest = policy.Strictest(strictest, explained.Privacy)
		}
		decisions = append(decisions, explained.Decision)
	}

	for i := range decisions {
		d := &decisions[i]
		if d.Keeps() {
			return nil, pages.Refuse(http.StatusUnprocessableEntity,
				"a rule of this server has files for %s stay attached, so there is no link: use /outbox/api/mail",
				asked.to[i])
		}
		d.Privacy = policy.Strictest(strictest, d.Privacy)
		if d.Privacy == storage.Sealed {
			return nil, pages.Refuse(http.StatusUnprocessableEntity,
				"these links must be sealed, which takes mail that this server writes: use /outbox/api/mail")
		}
	}
	return decisions, nil
}

// sharesFor returns one share for all the recipients whose links are on the same terms.
func sharesFor(recipients []string, decisions []policy.Decision, now time.Time) []storage.Share {
	var shares []storage.Share
	for i, d := range decisions {
		n := slices.IndexFunc(shares, func(s storage.Share) bool {
			return s.Account == d.Account && s.Expires.Equal(d.Expires) && s.FixedExpiry == d.FixedExpiry &&
				s.Privacy == d.Privacy && s.NoStatistics == d.NoStatistics
		})
		if n >= 0 {
			shares[n].Recipients = append(shares[n].Recipients, recipients[i])
			continue
		}

		share := storage.Share{
			Account:      d.Account,
			Quota:        d.Quota,
			Expires:      d.Expires,
			FixedExpiry:  d.FixedExpiry,
			Privacy:      d.Privacy,
			NoStatistics: d.NoStatistics,
			Recipients:   []string{recipients[i]},
		}
		if !d.Expires.IsZero() {
			share.RemindAt = policy.Lasting(now, d.Expires.Sub(now)).RemindAt
		}
		shares = append(shares, share)
	}
	return shares
}

// commitLinks stores the file for all the recipients or for none, and returns its links.
func (o *Outbox) commitLinks(asked linksRequest, file storage.File) (*madeLinks, error) {
	now := time.Now()
	decisions, err := asked.decide(now)
	if err != nil {
		return nil, err
	}
	if err := upload.CheckKind(file, asked.to, decisions); err != nil {
		return nil, err
	}

	shares := sharesFor(asked.to, decisions, now)
	grants, err := o.store.Commit(storage.Batch{
		From:    asked.owner,
		ReplyTo: asked.owner,
		Subject: asked.subject,
		Created: now.UTC(),
		Files:   []storage.File{file},
		Shares:  shares,
		Also:    failUnlessAllFit,
	})
	if err != nil {
		return nil, fmt.Errorf("storing the file: %w", err)
	}
	return o.describeLinks(asked.to, file, shares, grants), nil
}

func failUnlessAllFit(t tables.Txn, grants []storage.Grant) {
	for _, grant := range grants {
		switch {
		case grant.Full == nil:
		case grant.Full.Received:
			t.Fail(pages.Refuse(http.StatusInsufficientStorage,
				"there is no room for the file among the media that %s has received: use /outbox/api/mail",
				grant.Full.Owner))
		default:
			t.Fail(grant.Full)
		}
	}
}

// madeLinks describes a stored file. ID and Expires are those of the first link.
type madeLinks struct {
	ID      string     `json:"id"`
	Name    string     `json:"name"`
	Type    string     `json:"type"`
	Size    int64      `json:"size"`
	Expires time.Time  `json:"expires,omitzero"`
	Links   []madeLink `json:"links"`
}

// A madeLink has its own ID and Expires only if the rules have given the links different terms.
type madeLink struct {
	Recipient string    `json:"recipient"`
	URL       string    `json:"url"`
	ID        string    `json:"id,omitempty"`
	Expires   time.Time `json:"expires,omitzero"`
}

func (o *Outbox) describeLinks(
	recipients []string, file storage.File, shares []storage.Share, grants []storage.Grant,
) *madeLinks {
	answer := &madeLinks{
		ID:      grants[0].Sendings[0],
		Name:    file.Name,
		Type:    file.Type,
		Size:    file.Size(),
		Expires: shares[0].Expires,
		Links:   make([]madeLink, len(recipients)),
	}
	for n, share := range shares {
		for i, rcpt := range share.Recipients {
			link := madeLink{Recipient: rcpt, URL: o.cfg.PublicURL.Link(string(grants[n].Tokens[i][0]))}
			if len(shares) > 1 {
				link.ID = grants[n].Sendings[0]
				link.Expires = share.Expires
			}
			answer.Links[slices.Index(recipients, rcpt)] = link
		}
	}
	return answer
}
