package inbound

import (
	"cmp"
	"crypto/rand"
	"errors"
	"slices"

	"cmmail/internal/account/policy"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/mail/spool"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

func asFiles(extracted []*rewrite.Media) []storage.File {
	var files []storage.File
	for _, media := range extracted {
		files = append(files, storage.File{
			Upload:   media.Blob.(*storage.Upload),
			Name:     media.Name,
			Type:     media.Type,
			Duration: media.Duration,
		})
	}
	return files
}

// storeFiles stores a message's media, and notes the links in its envelope.
func (a *Acceptor) storeFiles(msg *staged, files []storage.File) error {
	env := msg.envelope
	batch := msg.newBatch(files)
	stored, err := msg.draft.AddFiles(env, batch, msg.mayAttach)
	if shortage, ok := errors.AsType[*storage.Shortage](err); ok {
		return a.refuseOverQuota(msg.request, shortage, batch.Subject)
	}
	if err != nil {
		return err
	}

	if stored.Shortage != nil {
		a.Log.Warn("no room for media; it stays attached", "id", msg.draft.ID, "owner", stored.Shortage.Owner)
	}
	if env.Owner == "" || !msg.anyRecipient(isPaidBySender) {
		return nil
	}
	return a.Notifier.QuotaFitted(env.Owner, stored.Added)
}

func isPaidBySender(decision policy.Decision) bool {
	return !decision.Keeps() && !decision.Account.Received
}

// newBatch returns the message's files, and who is charged for them.
func (s *staged) newBatch(files []storage.File) storage.Batch {
	env := s.envelope
	batch := spool.NewBatch(s.message.Header, env)
	batch.From = cmp.Or(s.author, batch.From)
	batch.ReplyTo = cmp.Or(s.replyTo, batch.ReplyTo)
	batch.Subject = cmp.Or(s.subject, batch.Subject)
	batch.Files = files

	described := slices.Clone(s.extracted)
	for _, file := range s.addedFiles {
		described = append(described, &rewrite.Media{Type: file.Type, Size: file.Size()})
	}
	batch.Shares = spool.Shares(s.cfg, env, spool.Offer{
		Files:     len(files),
		Links:     func(recipient, file int) bool { return s.linksTo(recipient, described[file]) },
		MayAttach: s.mayAttach,
	})
	// The copy in Sent of signed or encrypted mail cannot be changed.
	mayReplaceCopy := s.kind == outgoing && s.bySMTP && !env.Layout.IsCover()
	if mayReplaceCopy && s.cfg.IMAP.MasterUser != "" && batch.MessageID != "" {
		watchSentCopy(batch.Shares, env.Owner, batch.MessageID)
	}
	return batch
}

// watchSentCopy has the copy in the owner's Sent folder replaced and watched, for the sendings that
// are the owner's. Its mark is never mailed, so no other message can pose as that copy.
func watchSentCopy(shares []storage.Share, owner, messageID string) {
	account := storage.Account{Owner: owner}
	// The copy in Sent must not be given a link to private media.
	isPrivate := func(share storage.Share) bool {
		return share.Account == account && share.Privacy != storage.ForAnyone
	}
	if slices.ContainsFunc(shares, isPrivate) {
		return
	}
	hold := storage.Keeper{User: owner, Mark: rand.Text(), Withdraws: true, InSent: true, Replaces: messageID}
	for i := range shares {
		if shares[i].Account == account {
			shares[i].Keepers = append(shares[i].Keepers, hold)
		}
	}
}

// refuseOverQuota returns the error for mail whose media does not fit.
func (a *Acceptor) refuseOverQuota(req *request, shortage *storage.Shortage, subject string) error {
	if req.kind == forAccount {
		return shortage // The caller knows whom to tell, and in which words.
	}
	if shortage.Received {
		return refuseForRecipient(shortage)
	}
	if shortage.Whole > shortage.Quota {
		return refusal.Errorf(refusal.LargerThanQuota,
			"The media (%s) is larger than the whole quota of %s, which is %s",
			units.Size(shortage.Whole), shortage.Owner, units.Limit(shortage.Quota))
	}
	refused := refusal.Errorf(refusal.QuotaFull,
		"The media quota of %s is full: %s of %s is in use, and this needs %s. Make room at %s/outbox",
		shortage.Owner, units.Size(shortage.Used), units.Size(shortage.Quota), units.Size(shortage.Needed),
		a.Config.PublicURL.String())
	if req.bySMTP {
		refused.Cause = a.Notifier.QuotaFull(shortage, subject)
	}
	return refused
}

// refuseForRecipient is for private media that its recipient would own, and has no room for. It names no
// address, which could be that of a member of an alias.
func refuseForRecipient(shortage *storage.Shortage) error {
	if shortage.Whole > shortage.Quota {
		return refusal.Errorf(refusal.LargerThanQuota,
			"The media (%s) is private, so it cannot be attached, and is larger than a recipient's whole quota",
			units.Size(shortage.Whole))
	}
	return refusal.Errorf(refusal.QuotaFull,
		"The media is private, so it cannot be attached, and a recipient has no room for it. Try again later")
}
