package outbox

import (
	"context"
	"net/http"
	"net/mail"
	"slices"
	"strings"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/mta"
	"cmmail/storage"
)

// An apiHandler serves a request on behalf of an owner.
type apiHandler func(w http.ResponseWriter, r *http.Request, owner string) error

// apiRoutes serves the routes for programs, which the outbox's own scripts use too.
func (o *Outbox) apiRoutes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("POST /outbox/api/uploads", o.withAPIOwner(o.beginUpload))
	mux.Handle("PATCH /outbox/api/uploads/{upload}", o.withAPIOwner(o.uploads.Append))
	mux.Handle("POST /outbox/api/links", o.withAPIOwner(o.makeLinks))
	mux.Handle("POST /outbox/api/mail", o.withAPIOwner(o.sendMail))
	return mux
}

// withAPIOwner authenticates a request, and answers errors in JSON.
func (o *Outbox) withAPIOwner(serve apiHandler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		owner, err := o.apiOwner(w, r)
		if err != nil {
			pages.Fail(w, o.log, err)
			return
		}
		if err := serve(w, r, owner); err != nil {
			pages.Fail(w, o.log, upload.Explain(err, "your quota is full: make room in your outbox"))
		}
	})
}

func (o *Outbox) beginUpload(w http.ResponseWriter, r *http.Request, owner string) error {
	return o.uploads.Begin(w, r, owner, o.maxFileSize(owner))
}

func (o *Outbox) maxFileSize(owner string) int64 {
	return min(int64(o.cfg.SMTP.MaxSize), policy.Quota(o.cfg, storage.Account{Owner: owner}))
}

// A mailRequest asks for a finished upload to be mailed.
type mailRequest struct {
	Upload  string
	Name    string // of the file
	To      string
	Subject string
	Text    string
	Expires string // as in the CM-Expires header
}

const mailExample = `{"upload": "ID", "name": "clip.mov", "to": "bob@example.org", "subject": "Hello"}`

func (o *Outbox) sendMail(w http.ResponseWriter, r *http.Request, owner string) error {
	var asked mailRequest
	if err := pages.ReadJSON(w, r, &asked, mailExample); err != nil {
		return err
	}
	to, err := parseRecipients(asked.To)
	if err != nil {
		return err
	}

	decisions := policy.Decide(o.cfg.Current(), upload.OwnersMail(owner, asked.Subject), to)
	order := upload.Order{
		Offer:   upload.Offer{Name: asked.Name, Source: owner, OtherFiles: policy.AnyOtherFiles(decisions)},
		Scope:   owner,
		Upload:  asked.Upload,
		Request: asked,
	}
	return o.uploads.Use(w, r, order, func(_ context.Context, file storage.File) (any, error) {
		if err := upload.CheckKind(file, to, decisions); err != nil {
			return nil, err
		}
		id, err := o.agent.Send(mta.Letter{
			From:    owner,
			To:      to,
			Subject: asked.Subject,
			Text:    asked.Text,
			Expires: asked.Expires,
			File:    file,
		})
		return map[string]string{"queue_id": id}, err
	})
}

var (
	errRecipients = pages.Refuse(http.StatusBadRequest,
		"name up to %d recipients like bob@example.org, with commas between them", config.MaxRecipients)
	separatorsToCommas = strings.NewReplacer(";", ",", "\n", ",")
)

// parseRecipients reads lists of addresses as people type them, and drops duplicates.
func parseRecipients(lists ...string) ([]string, error) {
	typed := separatorsToCommas.Replace(strings.Join(lists, ","))
	parsed, err := mail.ParseAddressList(strings.Trim(typed, ", "))
	if err != nil {
		return nil, errRecipients
	}

	var recipients []string
	for _, rcpt := range parsed {
		if slices.Contains(recipients, rcpt.Address) {
			continue
		}
		if !address.IsPlain(rcpt.Address) || len(recipients) == config.MaxRecipients {
			return nil, errRecipients
		}
		recipients = append(recipients, rcpt.Address)
	}
	return recipients, nil
}
