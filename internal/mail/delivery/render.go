package delivery

import (
	"errors"
	"fmt"
	"io"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/imap"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/store/catalog"
	"cmmail/storage"
)

// content is what one transaction sends.
type content struct {
	// write gives the same bytes each time, so that what is signed is what is sent.
	write  func(io.Writer) error
	size   int64 // an estimate; for bulk, an upper bound
	binary bool
	sealed *storage.Upload // holds the bytes of sealed mail
}

func (c *content) discard() {
	if c.sealed != nil {
		c.sealed.Discard()
	}
}

// render returns the message in one form. Only bulk may go to others besides the recipient.
func (a *attempt) render(recipient int, form queue.Form) (*content, error) {
	plain, err := a.renderPlain(recipient, form)
	if err != nil {
		return nil, err
	}
	if a.entry.Seals(recipient) {
		return a.seal(plain, a.entry.Recipients[recipient].Address)
	}
	return plain, nil
}

func (a *attempt) renderPlain(recipient int, form queue.Form) (*content, error) {
	entry := a.entry
	if entry.DecisionFor(recipient).Keeps() {
		write := func(w io.Writer) error { return entry.WriteOriginal(w, a.openFile) }
		return &content{write: write, size: entry.OriginalSize(), binary: entry.Layout.Binary}, nil
	}
	if form == queue.Bulk || !entry.GetsLinks(recipient) {
		return &content{write: a.writeBulk, size: entry.BulkSize(), binary: entry.Layout.Binary}, nil
	}

	if err := a.waitForRepair(); err != nil {
		return nil, err
	}
	links := a.linksOf(recipient)
	write := func(w io.Writer) error { return a.writeBase(w, recipient, links) }
	return &content{write: write, size: entry.SizeFor(recipient), binary: entry.Layout.Binary}, nil
}

// waitForRepair keeps links back while the catalog is damaged, because a repair can make lost links
// anew only from mail that is still queued. On the last try, they are better than a bounce.
func (a *attempt) waitForRepair() error {
	damage, isDamaged := errors.AsType[*catalog.Damage](a.deliverer.Store.Ready())
	if !isDamaged || a.planner.isLastTry {
		return nil
	}
	return damage
}

func (a *attempt) openFile(file int) (io.ReadCloser, error) {
	return a.deliverer.Store.OpenSending(a.entry.Files[file].Sending)
}

func (a *attempt) writeBulk(w io.Writer) error {
	entry := a.entry
	if len(entry.Attached()) == entry.Layout.Media() {
		return entry.Layout.WriteBulk(w, entry.Skeleton, a.openFile)
	}
	var files []rewrite.Link
	for _, file := range entry.Attached() {
		files = append(files, rewrite.Link{Name: file.Name, Type: file.Type, Replaces: file.Replaces})
	}
	return entry.Layout.WriteBulkWith(w, entry.Skeleton, files, a.openFile)
}

func (a *attempt) writeBase(w io.Writer, recipient int, links []rewrite.Link) error {
	entry := a.entry
	if entry.Mark != "" && a.deliverer.Config.IsLocal(address.Domain(entry.Recipients[recipient].Address)) {
		if _, err := fmt.Fprintf(w, "%s: %s\r\n", imap.MarkField, entry.Mark); err != nil {
			return err
		}
	}
	return entry.Layout.WriteBase(w, entry.Skeleton, links)
}

// linksOf returns a recipient's link to each file, or the file's content if it stays attached.
func (a *attempt) linksOf(recipient int) []rewrite.Link {
	entry := a.entry
	decision := entry.DecisionFor(recipient)
	privacy := entry.PrivacyOf(recipient)
	var links []rewrite.Link
	for i, file := range entry.Files {
		link := rewrite.Link{Name: file.Name, Type: file.Type, Size: file.Size, Replaces: file.Replaces}
		token := entry.TokenFor(recipient, i)
		switch {
		case token != "":
			link.URL = a.deliverer.Config.PublicURL.Link(string(token))
			link.Covered = entry.Covered(i)
			link.ForRecipient = privacy == storage.ForRecipient
			link.Expires = decision.Expires
			link.Unpromised = !decision.Expires.After(entry.Arrived)
		case file.Presents:
			continue // It goes as its pieces.
		default:
			link.Open = func() (io.ReadCloser, error) { return a.openFile(i) }
		}
		links = append(links, link)
	}
	if privacy == storage.ForAnyone && entry.Layout.HasHTML() {
		a.addPreviews(links, recipient)
	}
	return links
}

// addPreviews gives links the durations and posters that exist by now, as far as there is room.
func (a *attempt) addPreviews(links []rewrite.Link, recipient int) {
	var room int64
	if !a.entry.DecisionFor(recipient).NoPoster {
		room = a.posterRoom(a.entry.SizeFor(recipient))
	}
	for _, i := range a.entry.LinkedFiles(recipient) {
		if a.entry.IsDownload(i) {
			continue
		}
		link, err := a.deliverer.Store.Resolve(a.entry.TokenFor(recipient, i))
		if err != nil || link.Ended != "" {
			continue
		}
		links[i].Duration = link.Media.Duration
		set, err := a.deliverer.Library.Own(link)
		if err != nil {
			continue
		}
		if set.Examined() && !link.Sending.IsReply() {
			links[i].Duration = time.Duration(set.Duration * float64(time.Second))
		}
		if set.Poster.Size == 0 || set.Poster.Size > room {
			continue
		}
		read := func() ([]byte, error) { return a.deliverer.Library.Read(link, set.Poster) }
		poster, err := a.posters.get(i, link.Media.ID, read)
		if err != nil {
			continue
		}
		links[i].Poster = poster
		room -= set.Poster.Size
	}
}

// posterRoom returns how many bytes of posters a base message can take. It takes none if they
// could bring it over the next hop's size limit.
func (a *attempt) posterRoom(baseSize int64) int64 {
	files := a.entry.Files
	room := rewrite.PosterRoom(len(files) - len(files[len(files)-1].Covers))
	limit := a.deliverer.Dialer.SizeLimit(a.job.dest)
	if limit > 0 && limit < baseSize+2*room {
		return 0
	}
	return room
}

// seal encrypts a message to a recipient's key. Encrypting twice gives different bytes, so the
// result is kept in a temporary file.
func (a *attempt) seal(plain *content, to string) (*content, error) {
	const refusal = "The message is to be sealed, and was not sent because %v"
	key, err := a.deliverer.Keys.Find(a.ctx(), to)
	if errors.Is(err, keyring.ErrNoKey) && keyring.LostSince(a.deliverer.Store, a.entry.Arrived) {
		return nil, fmt.Errorf("waiting for a key that may have been lost to damage to be imported again: %w", err)
	}
	if errors.Is(err, keyring.ErrNoKey) && a.entry.Client != nil {
		// Our own rule asks for the seal. Its sender can do nothing about the key, and may be forged.
		return nil, fmt.Errorf("the mail is to be sealed, and waits for a key to be imported: %w", err)
	}
	if errors.Is(err, keyring.ErrNoKey) {
		return nil, esmtp.Errorf(550, "5.7.1", refusal, err)
	}
	if err != nil {
		return nil, fmt.Errorf("finding the recipient's key: %w", err)
	}

	sealed, err := a.deliverer.Store.NewUpload()
	if err != nil {
		return nil, fmt.Errorf("sealing the message: %w", err)
	}
	err = errors.Join(rewrite.Enclose(sealed, plain.write, key.Seal), sealed.Close())
	if err != nil {
		sealed.Discard()
		if errors.Is(err, crypto.ErrTooLargeToSeal) {
			return nil, esmtp.Errorf(552, "5.3.4", refusal, crypto.ErrTooLargeToSeal)
		}
		return nil, fmt.Errorf("sealing the message: %w", err)
	}

	write := func(w io.Writer) error {
		return sealed.Inspect(func(bytes *io.SectionReader) error {
			_, err := io.Copy(w, bytes)
			return err
		})
	}
	return &content{write: write, size: storage.File{Upload: sealed}.Size(), sealed: sealed}, nil
}
