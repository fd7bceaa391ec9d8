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

	var archives []string
	for i := range cfg.Rules {
		if !cfg.Rules[i].BccUploads {
			continue
		}
		for _, to := range cfg.Rules[i].To {
			e := Explain(cfg, mail, to)
			isHiddenByThisRule := e.Rules[config.SetHidden] == i+1
			if isHiddenByThisRule && e.Keeps() && !isRecipient[address.Owner(to)] {
				isRecipient[address.Owner(to)] = true
				archives = append(archives, to)
			}
		}
	}
	return archives
}
