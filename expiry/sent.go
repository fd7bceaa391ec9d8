package expiry

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/imap"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

// errOtherMedia means that a copy in Sent is not what we stored.
var errOtherMedia = errors.New("the copy in Sent holds other media than was sent")

// replaceSent puts a base message in the place of the bulky copy in Sent, once the
// client has saved one. The order is append, verify, remove: a crash at any point
// leaves the user a whole copy, and the next round finishes the job.
func (w *Watcher) replaceSent(session *imap.Session, folders map[string]imap.State, k *storage.Keeper) error {
	for name, state := range folders {
		if !state.IsSent || state.Messages == 0 {
			continue
		}
		done, err := w.replaceIn(session, name, k)
		if err != nil {
			return err
		}
		if done {
			k.Replaces = ""
			return w.store.SaveKeeper(*k)
		}
	}
	return nil
}

func (w *Watcher) replaceIn(session *imap.Session, folder string, k *storage.Keeper) (done bool, err error) {
	if err := session.Enter(folder, true); err != nil {
		return false, err
	}
	// A copy that is flagged as deleted has been moved, or replaced already.
	copies, copiesErr := session.Find("Message-ID", k.Replaces, imap.Deleted)
	marked, markedErr := session.Find(imap.MarkField, "")
	earlier, earlierErr := session.Find(imap.MarkField, k.Mark)
	if err := cmp.Or(copiesErr, markedErr, earlierErr); err != nil {
		return false, err
	}
	copies = slices.DeleteFunc(copies, func(uid imap.UID) bool { return slices.Contains(earlier, uid) })
	// With two mails of one Message-ID, deleting a copy could withdraw the other's links.
	k.Withdraws = k.Withdraws && len(copies) <= 1
	copies = slices.DeleteFunc(copies, func(uid imap.UID) bool { return slices.Contains(marked, uid) })
	for _, bulky := range copies {
		if err := w.replace(session, folder, k, bulky, earlier); !errors.Is(err, errOtherMedia) {
			return err == nil, err
		}
	}
	if len(copies) > 0 {
		w.log.Warn("leaving a copy in Sent as it is", "user", k.User, "sendings", k.Sendings, "reason", errOtherMedia)
		k.InSent = false
	}
	return len(copies) > 0, nil
}

// replace also removes the base messages of earlier tries, which were never verified.
func (w *Watcher) replace(session *imap.Session, folder string, k *storage.Keeper, bulky imap.UID, earlier []imap.UID) error {
	var sum []byte
	err := w.render(session, bulky, k, func(write func(io.Writer) error) error {
		hash, size := sha256.New(), new(counter)
		if err := write(io.MultiWriter(hash, size)); err != nil {
			return err
		}
		sum = hash.Sum(nil)
		return session.AppendLike(folder, bulky, int64(*size), write)
	})
	if err != nil {
		return err
	}

	bases, err := session.Find(imap.MarkField, k.Mark)
	if bases = slices.DeleteFunc(bases, func(uid imap.UID) bool { return slices.Contains(earlier, uid) }); len(bases) != 1 {
		return cmp.Or(err, errors.New("the base message did not appear in Sent"))
	}
	stored := sha256.New()
	err = session.Read(bases[0], func(r io.Reader) error {
		_, err := io.Copy(stored, r)
		return err
	})
	if err != nil || !bytes.Equal(stored.Sum(nil), sum) {
		return errors.Join(cmp.Or(err, errors.New("the base message did not read back as it was written")), session.Remove(bases...))
	}
	return session.Remove(append(earlier, bulky)...)
}

// render lends use the base message of a copy, with links of the owner's own.
func (w *Watcher) render(session *imap.Session, bulky imap.UID, k *storage.Keeper, use func(write func(io.Writer) error) error) error {
	skeleton, err := w.store.NewUpload() // an encrypted scratch file
	if err != nil {
		return err
	}
	defer skeleton.Discard()
	var layout *rewrite.Layout
	var media []*rewrite.Media
	err = session.Read(bulky, func(r io.Reader) error {
		message, err := rewrite.Read(r, config.MaxHeaderSize)
		if err != nil {
			return err
		}
		message.Header.Prepend(imap.MarkField, k.Mark)
		layout, media, err = message.Split(skeleton, rewrite.Options{
			MinSize: int64(w.cfg.Media.MinSize), MaxMedia: len(k.Sendings), KeepBcc: true,
			NewBlob: func() (rewrite.Blob, error) { return w.store.NewUpload() },
		})
		return err
	})
	for _, m := range media {
		m.Blob.Discard() // only its hash is wanted
	}
	if err := errors.Join(err, skeleton.Close()); err != nil {
		return err
	}
	links, err := w.ownLinks(k, media)
	if err != nil {
		return err
	}
	return skeleton.Inspect(func(content *io.SectionReader) error {
		return use(func(out io.Writer) error { return layout.WriteBase(out, content, links) })
	})
}

// ownLinks first makes sure that the store has each file whole, for it is about to
// have the only copy.
func (w *Watcher) ownLinks(k *storage.Keeper, media []*rewrite.Media) (links []rewrite.Link, err error) {
	sendings, err := w.store.Sendings(k.Sendings)
	if err != nil {
		return nil, err
	}
	if !slices.EqualFunc(media, sendings, func(m *rewrite.Media, s storage.Sending) bool { return m.Blob.(*storage.Upload).SHA256() == s.SHA256 }) {
		return nil, errOtherMedia
	}
	// The hold is durable before the copy goes, or an eviction could slip in between.
	k.Holds = true
	if err := w.store.SaveKeeper(*k); err != nil {
		return nil, err
	}
	for i, m := range media {
		original, err := w.store.OpenSending(sendings[i].ID)
		if err != nil {
			return nil, err
		}
		_, err = io.Copy(io.Discard, original)
		if err := errors.Join(err, original.Close()); err != nil {
			return nil, err
		}
		token, err := w.store.NewLink(sendings[i].ID, "")
		if err != nil {
			return nil, err
		}
		links = append(links, rewrite.Link{URL: w.cfg.PublicURL.Link(string(token)), Name: m.Name, Type: m.Type, Size: m.Size, InSent: true})
	}
	return links, nil
}

type counter int64

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}
