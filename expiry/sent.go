package expiry

// A mail client saves its own copy of a sent mail in Sent, with the media inside. The watcher
// replaces that bulk copy with a base message.
//
// The order is append, verify, remove. A crash at any point leaves the user a whole copy, and the
// next check finishes the job.

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/imap"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

// errOtherMedia means that a copy in Sent is not what we stored.
var errOtherMedia = errors.New("the copy in Sent holds other media than was sent")

// replaceSentCopies replaces the bulk copies that some holds are waiting for. It returns the holds
// as they are afterwards, and the first failure. A hold whose replacement failed is left out,
// because it must stay as it is until the next try.
func (w *Watcher) replaceSentCopies(session *imap.Session, holds []storage.Keeper) ([]storage.Keeper, error) {
	listFolders := sync.OnceValues(session.Folders)
	var settled []storage.Keeper
	var firstErr error
	for _, hold := range holds {
		if !awaitsReplacement(hold) {
			settled = append(settled, hold)
			continue
		}
		r := replacement{watcher: w, session: session, hold: hold}
		switch err := r.run(listFolders); {
		case err == nil:
			settled = append(settled, r.hold)
		case firstErr == nil:
			firstErr = fmt.Errorf("replacing a copy in Sent: %w", err)
		}
	}
	return settled, firstErr
}

// A replacement is one try at replacing the bulk copy of one hold.
type replacement struct {
	watcher *Watcher
	session *imap.Session
	hold    storage.Keeper // changed as the work goes on

	folder string // the Sent folder that is being searched
	// leftovers are the base messages that earlier tries added to the folder, and never verified.
	leftovers []imap.UID
}

// run does nothing if the client has not saved its copy yet.
func (r *replacement) run(listFolders func() (map[string]imap.State, error)) error {
	folders, err := listFolders()
	if err != nil {
		return err
	}
	for name, state := range folders {
		if !state.IsSent || state.Messages == 0 {
			continue
		}
		copies, err := r.findCopies(name)
		if err != nil {
			return fmt.Errorf("searching the folder %q: %w", name, err)
		}
		if len(copies) == 0 {
			continue
		}

		if err := r.replaceOneOf(copies); err != nil {
			return err
		}
		r.hold.Replaces = ""
		return r.watcher.store.SaveKeeper(r.hold)
	}
	return nil
}

// findCopies enters a folder, and returns the messages in it that may be the bulk copy.
func (r *replacement) findCopies(folder string) ([]imap.UID, error) {
	r.folder = folder
	if err := r.session.Enter(folder, true); err != nil {
		return nil, err
	}
	// A copy that is flagged as deleted has been moved, or replaced already.
	copies, err := r.session.Find("Message-ID", r.hold.Replaces, imap.Deleted)
	if err != nil {
		return nil, err
	}
	baseMessages, err := r.session.Find(imap.MarkField, "")
	if err != nil {
		return nil, err
	}
	r.leftovers, err = r.session.Find(imap.MarkField, r.hold.Mark)
	if err != nil {
		return nil, err
	}

	copies = without(copies, r.leftovers)
	if len(copies) > 1 {
		// Two mails share a Message-ID, so deleting one could withdraw the other's links.
		r.hold.Withdraws = false
	}
	return without(copies, baseMessages), nil
}

// without removes the unwanted from uids, in place.
func without(uids, unwanted []imap.UID) []imap.UID {
	return slices.DeleteFunc(uids, func(uid imap.UID) bool {
		return slices.Contains(unwanted, uid)
	})
}

// replaceOneOf replaces the first copy that has the hold's media. If none has, it gives up for good.
func (r *replacement) replaceOneOf(copies []imap.UID) error {
	for _, bulk := range copies {
		if err := r.replace(bulk); !errors.Is(err, errOtherMedia) {
			return err
		}
	}
	r.watcher.log.Warn("leaving a copy in Sent as it is",
		"user", r.hold.User, "sendings", r.hold.Sendings, "reason", errOtherMedia)
	r.hold.InSent = false
	return nil
}

func (r *replacement) replace(bulk imap.UID) error {
	sum, err := r.appendBase(bulk)
	if err != nil {
		return err
	}

	added, err := r.session.Find(imap.MarkField, r.hold.Mark)
	if err != nil {
		return fmt.Errorf("looking for the base message: %w", err)
	}
	added = without(added, r.leftovers)
	if len(added) != 1 {
		return errors.New("the base message did not appear in Sent")
	}
	if err := r.verify(added[0], sum); err != nil {
		return errors.Join(err, r.session.Remove(added[0]))
	}

	return r.session.Remove(append(r.leftovers, bulk)...)
}

// appendBase adds the base message of a bulk copy to the folder, and returns its SHA-256.
func (r *replacement) appendBase(bulk imap.UID) (sum []byte, err error) {
	// The skeleton is the message without its media. An upload serves as an encrypted scratch file.
	skeleton, err := r.watcher.store.NewUpload()
	if err != nil {
		return nil, err
	}
	defer skeleton.Discard()

	sendings, err := r.watcher.store.Sendings(r.hold.Sendings)
	if err != nil {
		return nil, fmt.Errorf("reading the sendings: %w", err)
	}
	if len(sendings) == 0 {
		return nil, errOtherMedia
	}
	layout, media, err := r.split(bulk, sendings, skeleton)
	if err != nil {
		return nil, fmt.Errorf("reading the copy: %w", err)
	}
	if err := skeleton.Close(); err != nil {
		return nil, err
	}
	links, err := r.ownerLinks(media, sendings)
	if err != nil {
		return nil, err
	}

	hash := sha256.New()
	err = skeleton.Inspect(func(content *io.SectionReader) error {
		write := func(out io.Writer) error {
			return layout.WriteBase(out, content, links)
		}
		// APPEND needs the size first, so the message is rendered twice.
		var size byteCounter
		if err := write(io.MultiWriter(hash, &size)); err != nil {
			return err
		}
		return r.session.AppendLike(r.folder, bulk, int64(size), write)
	})
	if err != nil {
		return nil, fmt.Errorf("adding the base message: %w", err)
	}
	return hash.Sum(nil), nil
}

// split writes the skeleton of a bulk copy, with the hold's mark added. Of the media, only the
// names and hashes are kept.
//
// The sendings say which files to take out. The thresholds cannot, because they depend on the
// recipients and may have changed. Signed or encrypted mail is never opened, so the sender keeps
// the original of a cover mail.
func (r *replacement) split(
	bulk imap.UID, sendings []storage.Sending, skeleton io.Writer,
) (*rewrite.Layout, []*rewrite.Media, error) {
	var sizes []int64
	for _, sending := range sendings {
		sizes = append(sizes, sending.Size)
	}
	opts := rewrite.Options{
		MinSize:    slices.Min(sizes),
		OtherFiles: slices.Min(sizes),
		Sizes:      sizes,
		MaxMedia:   len(sendings),
		KeepBcc:    true,
		NewBlob:    func() (rewrite.Blob, error) { return r.watcher.store.NewUpload() },
	}
	var layout *rewrite.Layout
	var media []*rewrite.Media
	err := r.session.Read(bulk, func(content io.Reader) error {
		message, err := rewrite.Read(content, config.MaxHeaderSize)
		if err != nil {
			return err
		}
		message.Header.Prepend(imap.MarkField, r.hold.Mark)
		layout, media, err = message.Split(skeleton, opts)
		return err
	})
	for _, m := range media {
		m.Blob.Discard()
	}
	return layout, media, err
}

// ownerLinks returns a link of the owner's own for each media. The store is about to have the only
// copy, so it first makes sure that the store has each file whole.
func (r *replacement) ownerLinks(media []*rewrite.Media, sendings []storage.Sending) ([]rewrite.Link, error) {
	store := r.watcher.store
	sendings, isSame := sendingsOf(media, sendings)
	if !isSame {
		return nil, errOtherMedia
	}

	// The hold must be durable before the copy goes, or the media could be evicted in between.
	r.hold.Holds = true
	if err := store.SaveKeeper(r.hold); err != nil {
		return nil, fmt.Errorf("saving the hold: %w", err)
	}

	var links []rewrite.Link
	for i, m := range media {
		id := sendings[i].ID
		if err := readThrough(store, id); err != nil {
			return nil, fmt.Errorf("checking the stored media: %w", err)
		}
		token, err := store.NewLink(id, "")
		if err != nil {
			return nil, fmt.Errorf("making a link: %w", err)
		}
		url := r.watcher.cfg.PublicURL.Link(string(token))
		links = append(links, rewrite.Link{URL: url, Name: m.Name, Type: m.Type, Size: m.Size, InSent: true})
	}
	return links, nil
}

// sendingsOf returns a sending for each media. It reports false unless both have the same files. A
// file has several sendings if the rules gave its recipients different terms.
func sendingsOf(media []*rewrite.Media, sendings []storage.Sending) ([]storage.Sending, bool) {
	bySum := map[string]storage.Sending{}
	for _, sending := range slices.Backward(sendings) {
		bySum[sending.SHA256] = sending
	}
	var chosen []storage.Sending
	used := map[string]bool{}
	for _, m := range media {
		sending, found := bySum[m.Blob.(*storage.Upload).SHA256()]
		if !found {
			return nil, false
		}
		chosen = append(chosen, sending)
		used[sending.SHA256] = true
	}
	return chosen, len(used) == len(bySum)
}

// readThrough decrypts the whole of a sending's original, which fails if any of it is damaged.
func readThrough(store *storage.Store, sending string) error {
	original, err := store.OpenSending(sending)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, original)
	return errors.Join(err, original.Close())
}

// verify checks that a message reads back from the server with the given SHA-256.
func (r *replacement) verify(uid imap.UID, sum []byte) error {
	hash := sha256.New()
	err := r.session.Read(uid, func(content io.Reader) error {
		_, err := io.Copy(hash, content)
		return err
	})
	if err != nil {
		return fmt.Errorf("reading the base message back: %w", err)
	}
	if !bytes.Equal(hash.Sum(nil), sum) {
		return errors.New("the base message did not read back as it was written")
	}
	return nil
}

// A byteCounter counts what is written to it.
type byteCounter int64

func (c *byteCounter) Write(p []byte) (int, error) {
	*c += byteCounter(len(p))
	return len(p), nil
}
