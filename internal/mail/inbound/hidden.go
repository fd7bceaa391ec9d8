package inbound

import (
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
)

// mayBeHidden reports whether a rule hides a recipient, as far as the envelope alone can tell. It
// tries both directions, because only the header shows whether mail is our own on its second pass.
func mayBeHidden(cfg *config.Config, from, to string) bool {
	for _, direction := range []config.Direction{config.Inbound, config.Outbound} {
		if policy.Decide(cfg, policy.Mail{From: from, Direction: direction}, []string{to})[0].Hidden {
			return true
		}
	}
	return false
}
