package inbound

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"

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
	// missedFiles says that the message was not searched for large files, and has proved large enough to have one.
	missedFiles bool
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
	msg := &staged{request: req, search: &sealedSearch{store: a.Store}}
	var onToken func(string)
	if req.kind == outgoing && !req.isForward() && req.anyRecipient(mayGetLinks) {
		onToken = msg.search.check
	}
	if err := a.split(msg, req.envelope.Size, onToken); err != nil {
		return nil, err
	}
	// A private link may outrank the rules by which all recipients would keep the message.
	req.hasPrivateLink = !req.opens() && msg.search.foundPrivate
	if req.hasPrivateLink || msg.missedFiles {
		first := msg
		msg = &staged{request: req, search: first.search}
		err := a.splitAgain(msg, first)
		first.close()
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

// split reads the body of a message into a new draft. If it fails, there is nothing to close.
//
// The search for large files takes time and temporary files, so it is made only if the message is expected to have
// the size for one. Most mail is small, and a client need not declare its size, or may understate it.
func (a *Acceptor) split(msg *staged, expectedSize int64, onToken func(string)) error {
	req := msg.request
	draft, err := a.Spool.NewDraft()
	if err != nil {
		return err
	}
	msg.draft = draft
	a.editHeader(msg)

	options := req.splitOptions()
	options.NewBlob = func() (rewrite.Blob, error) { return a.Store.NewUpload() }
	options.OnToken = onToken
	threshold := options.OtherFiles
	isExpectedSmall := expectedSize < threshold
	if isExpectedSmall {
		options.OtherFiles = 0
	}
	skeleton := &zeroFinder{w: draft}
	req.envelope.Layout, msg.extracted, err = req.message.Split(skeleton, options)
	if err != nil {
		msg.close()
		return fmt.Errorf("receiving the message: %w", err)
	}
	msg.missedFiles = isExpectedSmall && req.envelope.Layout.BaseSize() >= threshold
	// No part of kept mail is looked at, so only its bytes can say that its line ends must stay as they are.
	if req.kind != untouched && !req.opens() && skeleton.found {
		req.envelope.Layout.Binary = true
	}
	return nil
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

// splitAgain is split for a message that has been split before, and so has been searched for tokens.
func (a *Acceptor) splitAgain(msg, first *staged) error {
	layout := first.envelope.Layout
	open := func(file int) (io.ReadCloser, error) { return first.extracted[file].Blob.(*storage.Upload).Open() }
	return first.draft.ReadBack(func(skeleton io.ReaderAt) error {
		reader, writer := io.Pipe()
		var writing sync.WaitGroup
		defer writing.Wait()
		defer reader.Close()
		writing.Go(func() {
			defer writer.Close()
			// The header is empty, because the request has it as it was sent.
			if err := layout.WriteBulkUnder(writer, []byte("\r\n"), skeleton, open); err != nil {
				// Only the text is kept, because the io.EOF of a damaged file would pass for the message's end.
				writer.CloseWithError(errors.New(err.Error()))
			}
		})

		message, err := rewrite.ReadMetered(reader, config.MaxHeaderSize, msg.meter)
		if err != nil {
			return fmt.Errorf("reading the message back: %w", err)
		}
		message.Header = msg.sentHeader.Clone()
		msg.message = message
		msg.envelope.Layout = nil
		return a.split(msg, math.MaxInt64, nil)
	})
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
