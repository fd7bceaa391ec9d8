package policy

import (
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
)

// Archives returns the addresses that get a blind copy of mail that we write around a file, and are not among its
// recipients yet. An address gets none if an earlier rule would show it to the sender, or give it links.
func Archives(cfg *config.Config, mail Mail, recipients []string) []string {
	isRecipient := map[string]bool{}
	for _, recipient := range recipients {
		isRecipient[address.Owner(recipient)] = true
	}

	decider := newDecider(cfg, mail)
	var archives []string
	for i := range cfg.Rules {
		if !cfg.Rules[i].BccUploads || !decider.match.Fits(i+1) {
			continue
		}
		for _, to := range cfg.Rules[i].To {
			e := decider.decide(to)
			if e.Hidden && e.Keeps() && !isRecipient[address.Owner(to)] {
				isRecipient[address.Owner(to)] = true
				archives = append(archives, to)
			}
		}
	}
	return archives
}
