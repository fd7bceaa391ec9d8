package mta

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"mime/quotedprintable"
	"net"
	"net/textproto"
	"slices"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
)

// A notice is what a delivery status notification says of one recipient.
type notice struct {
	esmtp.Recipient
	action, status string
	reason         string // for people
	remote, reply  string // if a server refused it
}

func (a *attempt) failureNotice(recipient int, err error) notice {
	n := notice{Recipient: a.entry.Recipients[recipient], action: "failed", status: "5.0.0", reason: a.entry.States[recipient].Reason}
	if reply, ok := errors.AsType[*esmtp.Error](err); ok {
		n.remote, n.reply = reply.Remote, a.withoutTokens(reply.Reply(), recipient)
		if strings.HasPrefix(reply.Status, "5.") {
			n.status = reply.Status
		}
	}
	if !esmtp.IsPermanent(err) {
		n.status = "4.4.7"
		n.reason = fmt.Sprintf("We have tried since %s, and now give up. The last try ended so: %s", a.entry.Arrived.Format(time.RFC1123Z), n.reason)
	}
	return n
}

// notify queues one notification to a message's sender, unless that is the null
// sender (RFC 5321 §6.1).
func (m *MTA) notify(e *queue.Entry, notices []notice) error {
	if len(notices) == 0 || e.From == "" {
		return nil
	}
	original, err := e.Layout.Header(e.Skeleton)
	if err != nil {
		return err
	}
	id, err := m.post("", esmtp.Recipient{Address: e.From}, m.report(e, original, notices))
	if err == nil {
		m.log.Info("notified the sender", "id", e.ID, "notice_id", id)
	}
	return err
}

// report writes RFC 3464, or RFC 6533 if an address needs it. It returns the
// original's header only, whatever RET asks: the body may be gigabytes.
func (m *MTA) report(e *queue.Entry, original *rewrite.Header, notices []notice) []byte {
	statusType, headersType := "delivery-status", "text/rfc822-headers"
	if slices.ContainsFunc(notices, func(n notice) bool { return !address.IsASCII(n.Address + n.Original) }) {
		statusType, headersType = "global-delivery-status", "message/global-headers"
	}
	subject, opening := "Your message could not be delivered", "Your message could not be delivered to:"
	if notices[0].action != "failed" {
		subject, opening = "Your message was "+notices[0].action, "As you asked, this is to confirm that your message was "+notices[0].action+" to:"
	}

	var b bytes.Buffer
	parts := multipart.NewWriter(&b)
	field := func(w io.Writer, name, value string) { fmt.Fprintf(w, "%s: %s\r\n", name, value) }
	m.writeHeader(&b, "Mail Delivery System <MAILER-DAEMON@"+m.ownDomain(e.From)+">", e.From, subject, "auto-replied")
	field(&b, "Content-Type", fmt.Sprintf("multipart/report; report-type=%s;\r\n boundary=%s\r\n", statusType, parts.Boundary()))

	// Writing to a bytes.Buffer cannot fail.
	part := func(contentType, encoding string) io.Writer {
		w, _ := parts.CreatePart(textproto.MIMEHeader{"Content-Type": {contentType}, "Content-Transfer-Encoding": {encoding}})
		return w
	}
	text := quotedprintable.NewWriter(part("text/plain; charset=utf-8", "quoted-printable"))
	fmt.Fprintf(text, "%s\n", opening)
	for _, n := range notices {
		fmt.Fprintf(text, "\n  %s\n  %s\n", n.Address, n.reason)
	}
	fmt.Fprintf(text, "\nIts subject was: %s\nThe mail system at %s knew it as %s.\n", original.Text("Subject"), m.cfg.Hostname, e.ID)
	_ = text.Close()

	var status strings.Builder
	if e.Envelope.ID != "" {
		field(&status, "Original-Envelope-Id", e.Envelope.ID)
	}
	field(&status, "Reporting-MTA", "dns; "+string(m.cfg.Hostname))
	field(&status, "Arrival-Date", e.Arrived.Format(time.RFC1123Z))
	for _, n := range notices {
		status.WriteString("\r\n")
		if n.Original != "" {
			field(&status, "Original-Recipient", typed(n.Original))
		}
		field(&status, "Final-Recipient", typed(n.Address))
		field(&status, "Action", n.action)
		field(&status, "Status", n.status)
		if host, _, err := net.SplitHostPort(n.remote); err == nil {
			n.remote = host
		}
		if n.remote != "" {
			field(&status, "Remote-MTA", "dns; "+n.remote)
		}
		if n.reply != "" {
			field(&status, "Diagnostic-Code", "smtp; "+address.ForceASCII(n.reply))
		}
	}
	for _, p := range [][2]string{{"message/" + statusType, status.String()}, {headersType, original.String()}} {
		encoding := "7bit"
		if !address.IsASCII(p[1]) {
			encoding = "8bit"
		}
		fmt.Fprint(part(p[0], encoding), p[1])
	}
	_ = parts.Close()
	return b.Bytes()
}

func typed(addr string) string {
	if address.IsASCII(addr) {
		return "rfc822; " + addr
	}
	return "utf-8; " + addr
}

// ownDomain returns the local domain to write to someone from: theirs, if it is ours.
func (m *MTA) ownDomain(addr string) string {
	if domain := address.Domain(addr); m.cfg.IsLocal(domain) {
		return domain
	}
	return string(m.cfg.LocalDomains[0])
}

func (m *MTA) newMessageID() string {
	return fmt.Sprintf("<%s@%s>", strings.ToLower(rand.Text()), m.cfg.Hostname)
}
