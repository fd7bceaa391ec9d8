package delivery

import (
	"fmt"
	"slices"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/secondpass"
)

// comesBack reports whether the site's MTA will hand a recipient's mail to our delivery listener, after the rules
// have decided about it here.
func (a *attempt) comesBack(recipient int) bool {
	cfg := a.deliverer.Config
	isOurs := a.entry.Owner != "" || a.entry.Notice
	if !isOurs || a.job.dest.IsMX() || !cfg.HasListener(config.Delivered) {
		return false
	}
	relays := []config.Hop{cfg.Delivery.Relay, cfg.Delivery.NoticeRelay, cfg.Delivery.OriginalRelay}
	return slices.Contains(relays, a.job.dest.Hop) && cfg.IsLocal(address.Domain(a.entry.Recipients[recipient].Address))
}

// splitByReturn keeps the recipients whose mail comes back apart from the others, who must not see its mark.
func (a *attempt) splitByReturn(recipients []int) (back, others []int) {
	for _, i := range recipients {
		if a.comesBack(i) {
			back = append(back, i)
		} else {
			others = append(others, i)
		}
	}
	return back, others
}

// secondPassField returns the field by which our delivery listener will know a recipient's mail, or "".
func (a *attempt) secondPassField(recipient int) (string, error) {
	if !a.comesBack(recipient) {
		return "", nil
	}
	header, err := a.entry.Header()
	if err != nil {
		return "", fmt.Errorf("reading the header: %w", err)
	}
	mail := secondpass.Mail{MessageID: header.Get("Message-ID"), From: a.entry.From}
	return secondpass.Field + ": " + secondpass.Mark(a.deliverer.Store.Key(), mail, time.Now()) + "\r\n", nil
}
