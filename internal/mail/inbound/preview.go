package inbound

import (
	"errors"
	"io"
	"slices"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/notify"
	"cmmail/internal/mail/preview"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/sniff"
)

// Preview takes the steps of accepting a mail that need neither the store nor the queue. So it knows nothing of
// quotas, or of private links in the text.
func Preview(cfg *config.Config, mail preview.Mail) (preview.Outcome, error) {
	run := dryRun{cfg: cfg, mail: mail}
	run.outcome.Outgoing = !mail.Incoming && mail.From != "" && cfg.IsLocal(address.Domain(mail.From))
	err := run.accept()

	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		run.outcome.Refusal = refused
	} else if reply, ok := errors.AsType[*esmtp.Error](err); ok {
		run.outcome.Refusal = errors.New(reply.Text)
	} else if err != nil {
		return preview.Outcome{}, err
	}
	if run.req != nil {
		run.describeRecipients()
	}
	return run.outcome, nil
}

// A dryRun is one preview.
type dryRun struct {
	cfg     *config.Config
	mail    preview.Mail
	outcome preview.Outcome

	req       *request // set once the rules have been applied
	extracted []*rewrite.Media
	attached  []preview.File
}

func (d *dryRun) accept() error {
	req, err := d.read()
	if err != nil {
		return err
	}
	d.outcome.Arrived = req.envelope.Arrived
	switch req.kind {
	case outgoing:
		err = req.setOwner(address.Owner(d.mail.From))
	case untouched:
		err = refuseForeignPrivacy(req.message.Header)
	}
	if err != nil {
		return err
	}

	req.mail.Settings = d.mail.Settings
	req.applyRules(d.cfg)
	d.req = req
	if d.mail.Content == nil {
		return nil
	}
	return d.split()
}

// read reads the header, as the listener would that such a mail comes to.
func (d *dryRun) read() (*request, error) {
	env := esmtp.Envelope{From: d.mail.From}
	k := untouched
	for _, to := range d.mail.To {
		recipient := esmtp.Recipient{Address: to}
		qualify(d.cfg, &recipient)
		env.Recipients = append(env.Recipients, recipient)
		if d.cfg.IsLocal(address.Domain(recipient.Address)) {
			k = incoming
		}
	}
	if d.outcome.Outgoing {
		k = outgoing
	}

	var content io.Reader = strings.NewReader("\r\n")
	if d.mail.Content != nil {
		sent, err := preview.AsSent(d.mail.Content)
		if err != nil {
			return nil, err
		}
		content = &limitedReader{r: sent, limit: d.sizeLimit(k, env)}
	}
	req, err := readRequest(k, env, content, rewrite.Unmetered)
	if err != nil {
		return nil, err
	}
	req.bySMTP = true
	return req, nil
}

func (d *dryRun) sizeLimit(k kind, env esmtp.Envelope) int64 {
	if k == incoming && d.cfg.HasListener(config.Delivered) {
		return noSizeLimit
	}
	limit := int64(d.cfg.SMTP.MaxSize)
	if k == incoming && d.cfg.HasListener(config.MX) {
		for _, recipient := range env.Recipients {
			limit = min(limit, sizeLimit(d.cfg, env.From, recipient.Address))
		}
	}
	return limit
}

func (d *dryRun) split() error {
	req := d.req
	options := req.splitOptions()
	options.NewBlob = func() (rewrite.Blob, error) { return &preview.Buffer{}, nil }
	skeleton := &preview.Buffer{}
	layout, extracted, err := req.message.Split(skeleton, options)
	if err != nil {
		return err
	}
	req.envelope.Layout = layout
	mayHaveMedia := func(file *rewrite.Media) bool { return file.Type != sniff.OtherType || file.MayHoldMedia }
	if err := req.checkProtectable(slices.ContainsFunc(extracted, mayHaveMedia)); err != nil {
		return err
	}
	if req.asked.invalid != nil && req.anyRecipient(getsLinks) {
		return req.asked.invalid
	}

	d.extracted = extracted
	d.outcome.Cover = layout.IsCover()
	d.attached, err = preview.Attached(layout, skeleton, extracted)
	return err
}

func (d *dryRun) describeRecipients() {
	req := d.req
	var addresses []string
	for _, recipient := range req.envelope.Recipients {
		addresses = append(addresses, recipient.Address)
	}
	explanations := policy.ExplainAll(req.cfg, req.mail, addresses)
	for i, recipient := range req.envelope.Recipients {
		described := preview.Recipient{
			Address:     recipient.Address,
			Unopened:    req.kind != outgoing && !d.cfg.IsLocal(address.Domain(recipient.Address)),
			Explanation: explanations[i],
		}
		described.Decision = req.envelope.Decisions[i]
		if described.Receipt && notify.IsAutomatic(req.sentHeader) {
			described.Receipt = false
			described.Causes[config.SetReceipts] = policy.Cause{Field: "Auto-Submitted"}
		}
		for _, file := range d.extracted {
			described.Files = append(described.Files, preview.File{
				Name:    file.Name,
				Size:    file.Size,
				Linked:  req.linksTo(i, file),
				IsMedia: file.Type != sniff.OtherType,
			})
		}
		described.Files = append(described.Files, d.attached...)
		d.outcome.Recipients = append(d.outcome.Recipients, described)
	}
}
