// Package explain says in plain words what would happen to a mail, and why. [Mail] is "cmmta explain".
package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/preview"
	"cmmail/internal/text/units"
	"cmmail/mta"
	"cmmail/storage"
)

// Mail returns the explanation. It takes the sender's own settings from the server, if that runs.
func Mail(cfg *config.Config, mail preview.Mail) (string, error) {
	r := report{cfg: cfg, mail: mail}
	if cfg.IsLocal(address.Domain(mail.From)) && !mail.Incoming {
		r.mail.Settings, r.settingsErr = admin.AskSettings(cfg, address.Owner(mail.From))
	}
	var err error
	r.Outcome, err = mta.Preview(cfg, r.mail)
	if err != nil {
		return "", err
	}

	r.writeHeading()
	for _, recipient := range r.Recipients {
		r.writeRecipient(recipient)
	}
	if notes := r.notes(); len(notes) > 0 && r.Refusal == nil {
		r.printf("\n%s\n", strings.Join(notes, "\n"))
	}
	return r.text.String(), nil
}

// A report is an explanation that is being written.
type report struct {
	preview.Outcome
	cfg         *config.Config
	mail        preview.Mail
	settingsErr error // why the sender's settings are not known
	text        strings.Builder
}

func (r *report) printf(format string, args ...any) {
	fmt.Fprintf(&r.text, format, args...)
}

func (r *report) writeHeading() {
	direction := "Incoming"
	if r.Outgoing {
		direction = "Outgoing"
	}
	r.printf("%s mail from %s\n", direction, cmp.Or(r.mail.From, "the null sender"))
	if r.Refusal != nil {
		r.printf("\nThe mail is refused: %v\n", r.Refusal)
	}
}

func (r *report) writeRecipient(to preview.Recipient) {
	r.printf("\nTo %s\n", to.Address)
	const padding = 2
	table := tabwriter.NewWriter(&r.text, 0, 0, padding, ' ', 0)
	for action := range config.ActionCount {
		if r.matters(to, action) {
			fmt.Fprintf(table, "  %s\t%s\t%s\n", action, r.effect(to, action), r.cause(to, action))
		}
	}
	_ = table.Flush() // A strings.Builder cannot fail.

	for _, remark := range r.remarks(to) {
		r.printf("  %s\n", remark)
	}
	if r.Refusal != nil || r.mail.Content == nil {
		return
	}
	r.printf("\n")
	if len(to.Files) == 0 {
		r.printf("  The mail has no attachment.\n")
	}
	for _, file := range to.Files {
		r.printf("  %s\n", r.fate(to, file))
	}
}

// fate says what becomes of a file.
func (r *report) fate(to preview.Recipient, file preview.File) string {
	name := fmt.Sprintf("%s (%s)", cmp.Or(file.Name, "A file with no name"), units.Size(file.Size))
	isLinked := file.Linked && !to.Bulk
	switch {
	case r.Cover && isLinked:
		return "The mail is signed or encrypted, so a cover mail is sent, with a link to the whole of it as " + name + "."
	case r.Cover:
		return "The mail is signed or encrypted, and goes whole."
	case !isLinked:
		return name + " stays attached."
	case file.IsMedia:
		return name + " becomes a link."
	}
	return name + " becomes a link, for download only."
}

// notes say what the answer leaves out.
func (r *report) notes() []string {
	var notes []string
	cfg := r.cfg
	hasHeader := func(rule config.Rule) bool { return len(rule.Header) > 0 }
	if r.mail.Content == nil && slices.ContainsFunc(cfg.Rules, hasHeader) {
		notes = append(notes, "No mail was given, so no condition on a header matched. Name a saved mail to try those.")
	}
	if !r.Outgoing && !cfg.HasListener(config.Delivered) && !cfg.HasListener(config.MX) {
		notes = append(notes, `No listener has the role "delivery" or "mx". Until one does, incoming mail is not opened.`)
	}

	goesByDefault := func(to preview.Recipient) bool {
		return !to.Keeps() && !to.Account.Received && (!to.FixedExpiry || !to.FixedReceipt)
	}
	if r.settingsErr != nil && slices.ContainsFunc(r.Recipients, goesByDefault) {
		notes = append(notes, fmt.Sprintf("The sender's own settings in their outbox were not read: %v.", r.settingsErr))
	}
	mayNegotiate := func(to preview.Recipient) bool {
		return !to.Keeps() && !to.Bulk && to.Privacy == storage.ForAnyone && !cfg.IsLocal(address.Domain(to.Address))
	}
	if r.Outgoing && cfg.Delivery.Negotiate && slices.ContainsFunc(r.Recipients, mayNegotiate) {
		notes = append(notes, "A system that announces CMAWARE may get the media inside, because delivery.negotiate is on.")
	}
	return notes
}
