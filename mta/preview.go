package mta

import (
	"cmmail/internal/app/config"
	"cmmail/internal/mail/inbound"
	"cmmail/internal/mail/preview"
)

// Preview says what would happen to a mail. It needs no store, and changes nothing.
func Preview(cfg *config.Config, mail preview.Mail) (preview.Outcome, error) {
	return inbound.Preview(cfg, mail)
}
