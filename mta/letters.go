package mta

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"html"
	"mime/multipart"
	"mime/quotedprintable"
	"net/mail"
	"net/textproto"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/rendition"
	"cmmail/reply"
	"cmmail/storage"
)

// A Letter is mail around one file, which no mail client wrote. The caller discards the file.
type Letter struct {
	From          string // an owner
	To            []string
	Subject, Text string
	Expires       string // as in CM-Expires; may be empty
	File          storage.File
}

// Send queues a letter, as if its owner had attached the file and submitted it. A refusal
// is an [*esmtp.Error], whose text is for them.
func (m *MTA) Send(l Letter) (id string, err error) {
	if len(l.To) == 0 || len(l.To) > config.MaxRecipients {
		return "", esmtp.Errorf(550, "5.5.3", "Name from 1 to %d recipients", config.MaxRecipients)
	}
	fields := []string{"From: <" + l.From + ">"}
	if l.Expires != "" {
		fields = append(fields, "CM-Expires: "+rewrite.CleanText(l.Expires))
	}
	in, err := m.compose(l.From, l.To, fields, cmp.Or(l.Subject, l.File.Name), l.Text, l.File)
	if err == nil {
		err = m.planOutgoing(in, l.From)
	}
	if err != nil {
		return "", err
	}
	in.batch.From = l.From
	return m.accept(in)
}

// A Quote is a passage of what a link plays, and the moment of a reply's recording at which
// it goes in. All are in seconds.
type Quote struct {
	At   float64 `json:"at_s"`
	From float64 `json:"from_s"`
	To   float64 `json:"to_s"`
}

// Reply queues a reply that was recorded on a link's page. Nothing proves who made it, so
// it goes only to the link's sender, comes from us, and says which link it came through.
func (m *MTA) Reply(ctx context.Context, link *storage.Link, recording storage.File, quotes []Quote, text string) error {
	var inserts []reply.Insert
	for _, q := range quotes {
		clips, err := m.quoteOf(ctx, link, q.From, q.To)
		if errors.Is(err, storage.ErrUnavailable) {
			return err
		} else if err != nil {
			return esmtp.Errorf(554, "5.6.0", "A quote cannot be made: %v", err)
		}
		inserts = append(inserts, reply.Insert{At: q.At, Clips: clips})
	}
	clips, err := reply.Sequence(inserts)
	if err != nil {
		return esmtp.Errorf(554, "5.6.0", "The reply cannot be made: %v", err)
	}

	first := link.Sending
	from := "postmaster@" + m.ownDomain(first.Owner)
	fields := []string{"From: " + (&mail.Address{Name: link.Recipient + " via media mail", Address: from}).String(), "Reply-To: <" + link.Recipient + ">"}
	if first.MessageID != "" {
		fields = append(fields, "In-Reply-To: "+first.MessageID, "References: "+first.MessageID)
	}
	subject := "Re: " + strings.TrimPrefix(cmp.Or(first.Subject, first.Name), "Re: ")
	text = strings.TrimSpace(text + fmt.Sprintf("\n\nThis reply to %s came through the link that was sent to %s.\n"+
		"A link can be passed on, so it may be from someone else.", first.Name, link.Recipient))
	in, err := m.compose(from, []string{first.ReplyTo}, fields, subject, text, recording)
	settings, settingsErr := policy.SettingsOf(m.store, first.Owner)
	if err = cmp.Or(err, settingsErr); err != nil {
		return err
	}
	// A reply is as private as the message. Only one that quotes nothing may go unsealed.
	privacy := first.Privacy
	if privacy == storage.Sealed {
		switch _, err := m.keys.Find(ctx, first.ReplyTo); {
		case errors.Is(err, keyring.ErrNoKey) && len(quotes) > 0:
			return esmtp.Errorf(554, "5.7.1", "A reply that quotes a sealed message must be sealed too, and this server has no key of its sender. Send it without quotes")
		case errors.Is(err, keyring.ErrNoKey):
			privacy = storage.ForAnyone
		case err != nil:
			return err
		}
	}
	in.envelope.SetPrivacy(0, privacy)
	in.batch = storage.Batch{From: link.Recipient, ReplyTo: link.Recipient}
	lifetime := max(policy.DefaultsOf(m.cfg, settings).Lifetime, time.Second)
	in.conclude = func() error {
		if len(quotes) == 0 {
			return nil
		}
		return m.makeReply(in.envelope, 0, clips)
	}
	return m.give(in, storage.Account{Owner: first.Owner, Received: true, Replies: true}, policy.Lasting(in.envelope.Arrived, lifetime))
}

// quoteOf returns the clips of a passage of what one of our links plays.
func (m *MTA) quoteOf(ctx context.Context, link *storage.Link, from, to float64) ([]storage.Clip, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	set, err := m.library.Await(ctx, link, rendition.Waiting, (*rendition.Set).Examined)
	if errors.Is(err, storage.ErrUnavailable) {
		return nil, err
	} else if err != nil {
		return nil, errors.New("it has not been converted for streaming")
	}
	plays := []reply.Placed{{Clip: storage.Clip{Author: link.Sending.From}, End: set.Duration}}
	if set.Passages != nil {
		plays = nil
	}
	for _, p := range set.Passages {
		plays = append(plays, reply.Placed{Clip: p.Clip, Start: p.Start, End: p.End})
	}
	return reply.Quote(link, plays, from, to)
}

// GiveCopy stores a copy that was made for an owner, and mails them its link.
func (m *MTA) GiveCopy(e prefetch.Job, file storage.File) error {
	from := "postmaster@" + m.ownDomain(e.Owner)
	text := "A copy of " + file.Name + " has been kept for you"
	if e.From != "" {
		text += ", from " + e.From
	}
	in, err := m.compose(from, []string{e.Owner}, []string{"From: Media mail <" + from + ">", "Auto-Submitted: auto-generated"},
		"Kept for you: "+cmp.Or(e.Subject, file.Name), text+".\nThe link below goes on working when the first one ends.", file)
	if err != nil {
		return err
	}
	in.batch = storage.Batch{From: e.From, Subject: e.Subject}
	return m.give(in, storage.Account{Owner: e.Owner, Received: true}, policy.Received(m.cfg, in.envelope.Arrived))
}

// give accepts mail of ours whose one recipient gets a link. If the account has no room,
// the error is a [*storage.Shortage].
func (m *MTA) give(in *intake, account storage.Account, terms policy.Terms) error {
	env := in.envelope
	env.Form, env.Expires, env.SignAs, env.Recipients[0].Notify = queue.Links, terms.Expires, address.Domain(env.From), []string{"NEVER"}
	share := m.newShare(account, terms)
	share.Recipients, share.Privacy = []string{env.Recipients[0].Address}, env.PrivacyOf(0)
	in.shares = func() []storage.Share { return []storage.Share{share} }
	_, err := m.accept(in)
	return err
}

// compose writes a message with a plain and an HTML body. Its file joins it like one that a
// forward has gained, without ever being encoded.
func (m *MTA) compose(from string, to, fields []string, subject, text string, file storage.File) (*intake, error) {
	env := &esmtp.Envelope{From: from}
	for _, rcpt := range to {
		if !address.IsPlain(rcpt) {
			return nil, esmtp.Errorf(553, "5.1.3", "%+.80q is not a mail address like bob@example.org", rcpt)
		}
		env.Recipients, env.UTF8 = append(env.Recipients, esmtp.Recipient{Address: rcpt}), env.UTF8 || !address.IsASCII(rcpt+from)
	}
	var b bytes.Buffer
	parts := multipart.NewWriter(&b)
	fmt.Fprintf(&b, "%s\r\nTo: <%s>\r\nSubject: %s\r\nDate: %s\r\nMessage-ID: %s\r\nMIME-Version: 1.0\r\nContent-Type: multipart/alternative;\r\n boundary=%s\r\n\r\n",
		strings.Join(fields, "\r\n"), strings.Join(to, ">,\r\n <"), encodeWords(rewrite.CleanText(subject)), time.Now().Format(time.RFC1123Z), m.newMessageID(), parts.Boundary())
	text = strings.ToValidUTF8(text, "?")
	for _, body := range [][2]string{{"plain", text}, {"html", `<div dir="auto" style="white-space:pre-wrap;font-family:sans-serif">` + html.EscapeString(text) + "</div>"}} {
		// Writing to a bytes.Buffer cannot fail.
		part, _ := parts.CreatePart(textproto.MIMEHeader{"Content-Type": {"text/" + body[0] + "; charset=utf-8"}, "Content-Transfer-Encoding": {"quoted-printable"}})
		encoder := quotedprintable.NewWriter(part)
		_, _ = encoder.Write([]byte(body[1]))
		_ = encoder.Close()
	}
	_ = parts.Close()
	in, err := m.begin(nil, env, &b)
	if err == nil {
		in.envelope.Notice, in.gained = true, []storage.File{file}
	}
	return in, err
}
