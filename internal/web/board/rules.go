package board

import (
	"net/http"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

// shareFor returns the terms of a recording on an owner's board, or a refusal if the rules allow no open link.
//
// To the rules, a recording is outgoing mail of the owner without a recipient. It is always the owner's, and lasts for
// good unless a rule gives it a lifetime.
func shareFor(cfg *config.Config, owner string) (storage.Share, error) {
	mail := upload.OwnersMail(owner, "")
	// An owner who hands out a board's URL has asked for open links, whatever their default in [access] is.
	mail.Asked = policy.Asked{HasPrivacy: true, Privacy: storage.ForAnyone}
	d := policy.Decide(cfg, mail, []string{""})[0]
	switch {
	case d.Keeps():
		return storage.Share{}, pages.Refuse(http.StatusUnprocessableEntity,
			"a rule of this server makes no links for the board's owner: write text, or send them the recording by mail")
	case d.Privacy != storage.ForAnyone:
		return storage.Share{}, pages.Refuse(http.StatusUnprocessableEntity,
			"a rule of this server allows the board's owner only private links: "+
				"write text, or send them the recording by mail")
	}

	account := storage.Account{Owner: owner}
	share := storage.Share{
		Account:      account,
		Quota:        policy.Quota(cfg, account),
		NoStatistics: d.NoStatistics,
		FixedExpiry:  d.FixedExpiry,
	}
	if d.FixedExpiry {
		share.Expires = d.Expires
	}
	return share, nil
}
