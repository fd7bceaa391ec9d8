package inbound

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/mail/spool"
	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

// A staged message has been read to its end, and its media is stored, but it is not accepted yet.
// Defer close.
type staged struct {
	*request
	draft     *spool.Draft
	extracted []*rewrite.Media
	search    *sealedSearch
	// wholeHeader is set if the skeleton may lack fields that were sent.
	wholeHeader string
}

func (s *staged) close() {
	s.draft.Close()
	for _, media := range s.extracted {
		media.Blob.Discard()
	}
}

func (a *Acceptor) stage(req *request) (*staged, error) {
	if req.cfg == nil {
		req.applyRules(a.Config.Current())
	}
	msg, err := a.split(req)
	if err != nil {
		return nil, err
	}
	if !req.opens() && msg.search.foundPrivate {
		unopened := msg
		defer unopened.close()
		msg, err = a.splitAgain(unopened)
		if err != nil {
			return nil, err
		}
	}
	if err := a.checkAndStore(msg); err != nil {
		msg.close()
		return nil, err
	}
	return msg, nil
}

// split reads the body of a message into a new draft.
func (a *Acceptor) split(req *request) (*staged, error) {
	draft, err := a.Spool.NewDraft()
	if err != nil {
		return nil, err
	}
	msg := &staged{request: req, draft: draft, search: &sealedSearch{store: a.Store}}
	a.editHeader(msg)

	options := req.splitOptions()
	options.NewBlob = func() (rewrite.Blob, error) { return a.Store.NewUpload() }
	if req.kind == outgoing && !req.isForward() && req.anyRecipient(mayGetLinks) {
		options.OnToken = msg.search.check
	}
	skeleton := &zeroFinder{w: draft}
	req.envelope.Layout, msg.extracted, err = req.message.Split(skeleton, options)
	if err != nil {
		msg.close()
		return nil, fmt.Errorf("receiving the message: %w", err)
	}
	// No part of kept mail is looked at, so only its bytes can say that its line ends must stay as they are.
	if req.kind != untouched && !req.opens() && skeleton.found {
		req.envelope.Layout.Binary = true
	}
	return msg, nil
}

// editHeader adds our trace field. From mail that is opened it removes the CM- fields, and saves the
// whole header for the recipients who keep the mail.
func (a *Acceptor) editHeader(msg *staged) {
	header := msg.message.Header
	if msg.bySMTP {
		header.Prepend("Received", receivedField(a.Config.Hostname, msg.peer, msg.envelope, msg.draft.ID))
	}
	if !msg.opens() {
		return
	}

	var removed []string
	if msg.kind == outgoing {
		removed = optionFields
	}
	// Split removes the Bcc fields from mail with media.
	isPresent := func(name string) bool { return len(header.Values(name)) > 0 }
	if msg.bySMTP && slices.ContainsFunc(slices.Concat(removed, []string{"Bcc", "Resent-Bcc"}), isPresent) {
		msg.wholeHeader = header.String()
	}
	header.Remove(removed...)
}

// splitAgain opens a message that all its recipients would keep, because a private link in it may outrank that.
func (a *Acceptor) splitAgain(unopened *staged) (*staged, error) {
	var msg *staged
	err := unopened.draft.ReadBack(func(content io.Reader) error {
		const roomForReceived = 4 << 10
		message, err := rewrite.ReadMetered(content, config.MaxHeaderSize+roomForReceived, unopened.meter)
		if err != nil {
			return fmt.Errorf("reading the message back: %w", err)
		}
		req := unopened.request
		message.Header = req.sentHeader.Clone()
		req.message = message
		req.hasPrivateLink = true
		msg, err = a.split(req)
		return err
	})
	return msg, err
}

// checkAndStore makes the last decisions about a message that has been split, and stores its files.
func (a *Acceptor) checkAndStore(msg *staged) error {
	if msg.kind == untouched {
		return nil
	}
	env := msg.envelope
	files := slices.Concat(asFiles(msg.extracted), msg.addedFiles)
	hasMedia := slices.ContainsFunc(files, func(file storage.File) bool { return file.Type != sniff.OtherType })
	if err := a.checkPrivacy(msg, hasMedia); err != nil {
		return err
	}
	if msg.asked.invalid != nil && msg.anyRecipient(getsLinks) {
		return msg.asked.invalid
	}
	env.Pending = msg.pendingWork(hasMedia)
	if err := a.applySettings(msg.request, len(files) > 0); err != nil {
		return err
	}
	if msg.wholeHeader != "" && msg.anyRecipient(policy.Decision.Keeps) {
		env.OriginalHeader = []byte(msg.wholeHeader)
	}
	if len(files) == 0 {
		return nil
	}
	return a.storeFiles(msg, files)
}

// A zeroFinder notes whether a zero byte, which no line of mail may have, is written through it.
type zeroFinder struct {
	w     io.Writer
	found bool
}

func (z *zeroFinder) Write(p []byte) (int, error) {
	z.found = z.found || bytes.IndexByte(p, 0) >= 0
	return z.w.Write(p)
}
