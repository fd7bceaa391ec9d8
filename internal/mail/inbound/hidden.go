package inbound

import (
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
)

// probeSender is the local part of Postfix's default address_verify_sender.
const probeSender = "double-bounce"

// skipsCallOut reports whether a rule hides a recipient, as far as the envelope alone can tell. It
// tries both directions, because only the header shows whether mail is our own on its second pass.
//
// A probe of reject_unverified_recipient needs the true answer, or the MTA would accept mail for
// every address that such a rule matches.
func skipsCallOut(cfg *config.Config, from, to string) bool {
	if local, _ := address.Split(from); local == probeSender {
		return false
	}
	for _, direction := range []config.Direction{config.Inbound, config.Outbound} {
		if policy.Decide(cfg, policy.Mail{From: from, Direction: direction}, []string{to})[0].Hidden {
			return true
		}
	}
	return false
}
