package spool

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// An Offer says how some files go to the recipients of a message.
type Offer struct {
	// Files is how many there are.
	Files int
	// Links reports whether a recipient gets a link to a file. It is asked only about those who may get links.
	Links func(recipient, file int) bool
	// MayAttach reports whether a recipient gets the files attached if their account has no room.
	MayAttach func(recipient int) bool
	// AddedLater says that the message was not sent with the files, so that those who keep it do not get them.
	AddedLater bool
}

// shareKey is what the recipients of one share have in common.
type shareKey struct {
	account      storage.Account
	expires      int64
	fixedExpiry  bool
	noStatistics bool
	privacy      storage.Privacy
	files        string
	// recipient is set for received media, of which each address has its own sending.
	recipient string
}

// Shares returns who is charged for some files: the sender once for each different decision, and each
// recipient who owns their links. Last come shares without an owner, from which the files are read for
// those who get them attached. It sets the envelope's Mark if a mailbox is to be watched.
func Shares(cfg *config.Config, env *queue.Envelope, offer Offer) []storage.Share {
	var shares []storage.Share
	indexOf := map[shareKey]int{}
	isAttached := make([]bool, offer.Files) // for some recipient
	needsSpare := false
	for i, recipient := range env.Recipients {
		decision := env.DecisionFor(i)
		if decision.Keeps() && offer.AddedLater {
			continue
		}
		var linked []int
		for file := range offer.Files {
			if env.MayGetLinks(i) && offer.Links(i, file) {
				linked = append(linked, file)
			} else {
				isAttached[file] = true
			}
		}
		if linked == nil {
			continue
		}
		needsSpare = needsSpare || offer.MayAttach(i)

		key := newShareKey(decision, recipient.Address, linked)
		n, found := indexOf[key]
		if !found {
			n = len(shares)
			indexOf[key] = n
			share := newShare(env, decision)
			share.Only = linked
			// An entry of format 1 has no quota in its decisions.
			share.Quota = cmp.Or(decision.Quota, policy.Quota(cfg, decision.Account))
			shares = append(shares, share)
		}
		addRecipient(cfg, env, &shares[n], i)
	}

	if held := filesToHold(shares, isAttached); held != nil {
		shares = append(shares, storage.Share{Only: held})
	}
	if needsSpare {
		shares = append(shares, storage.Share{Spare: true})
	}
	return shares
}

func newShareKey(decision policy.Decision, recipient string, files []int) shareKey {
	key := shareKey{
		account:      decision.Account,
		expires:      decision.Expires.Unix(),
		fixedExpiry:  decision.FixedExpiry,
		noStatistics: decision.NoStatistics,
		privacy:      decision.Privacy,
		files:        fmt.Sprint(files),
	}
	if decision.Account.Received {
		key.recipient = recipient
	}
	return key
}

// newShare returns a share with a decision's account and terms.
func newShare(env *queue.Envelope, decision policy.Decision) storage.Share {
	share := storage.Share{
		Account:      decision.Account,
		Expires:      decision.Expires,
		FixedExpiry:  decision.FixedExpiry,
		NoStatistics: decision.NoStatistics,
		Privacy:      decision.Privacy,
		// A reply would tell the sender of this recipient.
		NoReplies: decision.Hidden,
	}
	// A reminder says that nobody has played the media, which only statistics can tell. It also signs
	// its owner in to an outbox, which a hidden recipient outside our domains must not have.
	if !decision.Expires.IsZero() && !decision.NoStatistics && !decision.Hidden {
		share.RemindAt = policy.Lasting(env.Arrived, decision.Expires.Sub(env.Arrived)).RemindAt
	}
	return share
}

func addRecipient(cfg *config.Config, env *queue.Envelope, share *storage.Share, recipient int) {
	to := env.Recipients[recipient].Address
	share.Recipients = append(share.Recipients, to)
	if !share.Received {
		share.WrittenAs = append(share.WrittenAs, env.WrittenAs(recipient))
	}

	// The mailbox is not watched for mail that we wrote to hand someone a file.
	isHandedOver := env.Notice && env.Owner == ""
	if cfg.IMAP.MasterUser != "" && cfg.IsLocal(address.Domain(to)) && !isHandedOver {
		env.Mark = cmp.Or(env.Mark, rand.Text())
		hold := storage.Keeper{User: address.Owner(to), Mark: env.Mark, Withdraws: share.Received}
		share.Keepers = append(share.Keepers, hold)
	}
}

// filesToHold returns the files that someone gets attached, and that the server key opens through no share.
// If such a share turns out to have no room, either the mail is refused or the spare takes its place.
func filesToHold(shares []storage.Share, isAttached []bool) []int {
	var held []int
	for file, attached := range isAttached {
		opens := func(share storage.Share) bool {
			return share.Privacy != storage.Sealed && slices.Contains(share.Only, file)
		}
		if attached && !slices.ContainsFunc(shares, opens) {
			held = append(held, file)
		}
	}
	return held
}
