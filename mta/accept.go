package mta

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"time"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const (
	// maxHops ends a loop (RFC 5321 §6.3).
	maxHops = 50
	// maxLinks bounds one commit. Media that would need more links stays attached.
	maxLinks = 100_000
	// maxMedia keeps the block of links, and the header, of a size that servers take.
	maxMedia = 500
)

// An intake is a message on its way into the queue.
type intake struct {
	peer     *esmtp.Peer // nil for mail that we wrote
	message  *rewrite.Message
	envelope *queue.Envelope
	// shares says who is charged for the media, once the message has been split.
	// Without it, the message is not opened.
	shares func() []storage.Share
	// insists says that the privacy is what the message asks for, and not a default.
	insists bool
	// gained are files that do not come out of the message.
	gained []storage.File
	// batch has what the sendings are told besides the header.
	batch storage.Batch
	// forwarding is set for our users' mail, whose links may be acted on.
	forwarding *forward.Policy
	// unplanned is why the owner's settings could not be read. Only mail with no use for them may go on.
	unplanned error
	// conclude, if set, runs when only the queue's commit is left, and may refuse the message.
	conclude func() error
}

// begin reads a message's header.
func (m *MTA) begin(peer *esmtp.Peer, env *esmtp.Envelope, r io.Reader) (*intake, error) {
	message, err := rewrite.Read(r, config.MaxHeaderSize)
	if errors.Is(err, rewrite.ErrHeaderTooLarge) {
		return nil, esmtp.Errorf(552, "5.3.4", "The header is larger than the header size limit of %s", units.Limit(config.MaxHeaderSize))
	} else if err != nil {
		return nil, err
	}
	if len(message.Header.Values("Received")) >= maxHops {
		return nil, esmtp.Errorf(554, "5.4.6", "Mail loop: the message has %d Received headers or more", maxHops)
	}
	in := &intake{peer: peer, message: message, envelope: &queue.Envelope{Envelope: *env, Arrived: time.Now()}}
	seen := map[string]bool{}
	in.envelope.Recipients = slices.DeleteFunc(slices.Clone(env.Recipients), func(rcpt esmtp.Recipient) bool {
		local, _ := address.Split(rcpt.Address)
		key := local + "@" + address.Domain(rcpt.Address)
		repeated := seen[key]
		seen[key] = true
		return repeated
	})
	return in, nil
}

// accept reads the rest of a message, makes all of it durable and schedules it.
func (m *MTA) accept(in *intake) (id string, err error) {
	draft, err := m.queue.NewDraft()
	if err != nil {
		return "", err
	}
	env := in.envelope
	if in.peer != nil {
		in.message.Header.Prepend("Received", m.received(in, draft.ID))
	}
	opts := rewrite.Options{
		MinSize:  int64(m.cfg.Media.MinSize),
		Texts:    in.forwarding != nil || in.gained != nil,
		Passages: in.mayQuote(),
		Links:    in.unplanned != nil,
		NewBlob:  func() (rewrite.Blob, error) { return m.store.NewUpload() },
	}
	if opts.Thorough = env.Privacy != nil; env.Privacy != nil {
		opts.MinSize = 1
	}
	if in.shares != nil {
		opts.MaxMedia = min(maxMedia, max(1, maxLinks/len(env.Recipients)))
	}
	var media []*rewrite.Media
	if env.Layout, media, err = in.message.Split(draft, opts); err != nil {
		m.undo(draft, false)
		return "", explain(err)
	}
	var files []storage.File
	for _, file := range media {
		defer file.Blob.Discard()
		files = append(files, storage.File{Upload: file.Blob.(*storage.Upload), Name: file.Name, Type: file.Type, Duration: file.Duration})
	}
	files, env.Pending = append(files, in.gained...), in.pending()
	if len(files) > 0 || (env.Pending != nil && (env.Pending.Presents || env.Layout.MayLink)) {
		err = in.unplanned
	} else if in.unplanned != nil {
		env.Pending = nil
	}
	if err == nil {
		err = m.settlePrivacy(in, len(files) > 0)
	}
	if err == nil && len(files) > 0 {
		err = m.storeMedia(in, draft, files)
	}
	if err == nil && in.conclude != nil {
		err = in.conclude()
	}
	if err == nil {
		err = draft.Commit(env)
	}
	if err != nil {
		m.undo(draft, len(files) > 0)
		return "", explain(err)
	}

	m.log.Info("accepted", "id", draft.ID, "from", env.From, "recipients", len(env.Recipients),
		"size", env.BulkSize(), "media", len(files), "message_id", in.message.Header.Text("Message-ID"))
	metrics.Accepted.Inc()
	for _, file := range media {
		metrics.ExtractedBytes.Add(float64(file.Size))
	}
	m.dispatch(draft.ID, env, make([]queue.State, len(env.Recipients)), true)
	return draft.ID, nil
}

// undo drops a draft that was not committed. Until the store is rid of its media, the draft
// stays, to tell the next start.
func (m *MTA) undo(draft *queue.Draft, hasMedia bool) {
	draft.Abandon()
	m.chores.do(func() bool {
		return draft.Withdraw() == nil && (!hasMedia || m.store.Abort(draft.ID) == nil) && draft.Discard() == nil
	})
}

// post queues mail that we wrote ourselves.
func (m *MTA) post(from string, to esmtp.Recipient, mail []byte) (id string, err error) {
	message, err := rewrite.Read(bytes.NewReader(mail), len(mail))
	if err != nil {
		return "", err
	}
	return m.accept(&intake{message: message, envelope: &queue.Envelope{
		Envelope: esmtp.Envelope{From: from, Recipients: []esmtp.Recipient{to}},
		Arrived:  time.Now(), Notice: true, SignAs: m.ownDomain(to.Address),
	}})
}

// explain words the refusals that the store is the cause of.
func explain(err error) error {
	if errors.Is(err, storage.ErrUnavailable) {
		return &esmtp.Error{Code: 451, Status: "4.3.0", Text: "The media store cannot be reached, try again later", Cause: err}
	}
	if errors.Is(err, storage.ErrDiskFull) {
		return &esmtp.Error{Code: 452, Status: "4.3.1", Text: "The media store's disk is full, try again later", Cause: err}
	}
	return err
}

// storeMedia commits the media under a hold, and notes the links in the envelope.
func (m *MTA) storeMedia(in *intake, draft *queue.Draft, files []storage.File) error {
	env := in.envelope
	batch := newBatch(in.message.Header, env, in.batch)
	batch.Holder, batch.Files, batch.Shares = draft.ID, files, in.shares()
	if err := draft.Announce(); err != nil {
		return err
	}
	grants, err := m.store.Commit(batch)
	if err != nil {
		return err
	}
	// Whoever has no links gets bulk, which private media must not go as.
	full := slices.IndexFunc(grants, func(g storage.Grant) bool { return g.Full != nil })
	if full >= 0 && (env.Privacy != nil || !slices.ContainsFunc(grants, func(g storage.Grant) bool { return g.Sendings != nil })) {
		return m.refuseFull(grants[full].Full, batch.Subject, in.peer != nil)
	} else if full >= 0 {
		m.log.Warn("no room for media; it stays attached", "id", draft.ID, "owner", grants[full].Full.Owner)
	}
	if env.Owner != "" {
		if err := m.forgetFull(env.Owner, grants[0].Added); err != nil {
			return err
		}
	}
	sendings := deal(env, batch.Shares, grants)
	for i, file := range files {
		env.Files = append(env.Files, queue.File{Sending: sendings[i], Name: file.Name, Type: file.Type, Size: file.Size()})
	}
	return nil
}

// newBatch fills in what a batch lacks from its message.
func newBatch(h *rewrite.Header, env *queue.Envelope, b storage.Batch) storage.Batch {
	b.From, b.Subject, b.Created = cmp.Or(b.From, h.Author(), env.From), cmp.Or(b.Subject, h.Text("Subject")), env.Arrived.UTC()
	if id := h.Get("Message-ID"); messageID.MatchString(id) {
		b.MessageID = id
	}
	if authors, err := addresses(cmp.Or(h.Get("Reply-To"), h.Get("From"))); env.Client != nil && err == nil {
		b.ReplyTo = authors[0]
	}
	b.ReplyTo = cmp.Or(b.ReplyTo, env.Owner)
	return b
}

var notInHostName = regexp.MustCompile(`[^A-Za-z0-9.:\[\]_-]`)

// hostName makes what a client calls itself safe to repeat.
func hostName(hello string) string {
	return notInHostName.ReplaceAllString(hello, "_")
}

// received returns our trace field (RFC 5321 §4.4, RFC 3848). It has no "for"
// clause, which would show one recipient to the others.
func (m *MTA) received(in *intake, id string) string {
	protocol := "ESMTP"
	if in.envelope.UTF8 {
		protocol = "UTF8SMTP"
	}
	if in.peer.TLS {
		protocol += "S"
	}
	if in.peer.User != "" {
		protocol += "A"
	}
	client := in.peer.Remote.Addr().String()
	if in.peer.Remote.Addr().Is6() {
		client = "IPv6:" + client
	}
	return fmt.Sprintf("from %s ([%s])\r\n\tby %s (cmmail) with %s id %s;\r\n\t%s",
		hostName(in.peer.Hello), client,
		m.cfg.Hostname, protocol, id, in.envelope.Arrived.Format(time.RFC1123Z))
}
