package spool

import (
	"cmp"
	"crypto/rand"
	"regexp"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

var messageIDPattern = regexp.MustCompile(`^<[!-~]{3,250}>$`)

// NewBatch returns what the store records of a message. It has no files or shares yet.
func NewBatch(header *rewrite.Header, env *queue.Envelope) storage.Batch {
	batch := storage.Batch{
		From:    cmp.Or(header.Author(), env.From),
		Subject: header.Text("Subject"),
		ReplyTo: env.Owner,
		Created: env.Arrived.UTC(),
	}
	if id := header.Get("Message-ID"); messageIDPattern.MatchString(id) {
		batch.MessageID = id
	}
	if env.Client != nil {
		authors := address.InField(cmp.Or(header.Get("Reply-To"), header.Get("From")))
		if len(authors) > 0 {
			batch.ReplyTo = cmp.Or(authors[0], env.Owner)
		}
	}
	return batch
}

// NewShare returns an account's share, with no recipients yet.
func NewShare(cfg *config.Config, account storage.Account, terms policy.Terms) storage.Share {
	return storage.Share{
		Account:  account,
		Quota:    policy.Quota(cfg, account),
		Expires:  terms.Expires,
		RemindAt: terms.RemindAt,
	}
}

// Shares returns who is charged for a message's media: its owner, once for each kind of privacy,
// or each recipient if it has no owner. It sets the envelope's Mark if a mailbox is to be watched.
func Shares(cfg *config.Config, env *queue.Envelope) []storage.Share {
	var shares []storage.Share
	ownerShares := map[storage.Privacy]int{}
	for i, recipient := range env.Recipients {
		privacy := env.PrivacyOf(i)
		n, found := ownerShares[privacy]
		if !found || env.Owner == "" {
			n = len(shares)
			ownerShares[privacy] = n
			shares = append(shares, shareFor(cfg, env, i))
		}
		shares[n].Recipients = append(shares[n].Recipients, recipient.Address)

		if cfg.IMAP.MasterUser != "" && cfg.IsLocal(address.Domain(recipient.Address)) {
			env.Mark = cmp.Or(env.Mark, rand.Text())
			shares[n].Keepers = append(shares[n].Keepers, storage.Keeper{
				User:      address.Owner(recipient.Address),
				Mark:      env.Mark,
				Withdraws: env.Owner == "",
			})
		}
	}
	return shares
}

func shareFor(cfg *config.Config, env *queue.Envelope, recipient int) storage.Share {
	account := storage.Account{Owner: env.Owner}
	terms := policy.Capped(cfg, env.Arrived, env.Expires)
	if env.Owner == "" {
		account = storage.Account{Owner: address.Owner(env.Recipients[recipient].Address), Received: true}
		terms = policy.Received(cfg, env.Arrived)
	}
	// The mail states the envelope's expiry, even if the settings have changed since it arrived.
	terms.Expires = env.Expires

	share := NewShare(cfg, account, terms)
	share.Privacy = env.PrivacyOf(recipient)
	return share
}
