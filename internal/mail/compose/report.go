package compose

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

// An Action is what became of a message for one recipient (RFC 3464 §2.3.3).
type Action string

// The actions that we report.
const (
	Failed    Action = "failed"
	Relayed   Action = "relayed"
	Delivered Action = "delivered"
)

// An Outcome is what a delivery report says of one recipient.
type Outcome struct {
	Recipient esmtp.Recipient
	Action    Action
	Status    string // RFC 3463
	// Reason says in words why the last try failed, and GaveUp that it was no final refusal.
	Reason string
	GaveUp bool
	// Server and Reply are set if a server has refused the message.
	Server, Reply string
	// TooLarge is not the zero value if a server has refused the message for its size.
	TooLarge TooLarge
}

// hiddenReportField marks a report to the postmaster.
const hiddenReportField = "CM-Hidden-Report"

// IsHiddenReport reports whether a message was written by [Composer.HiddenReport].
func IsHiddenReport(env *queue.Envelope, header *rewrite.Header) bool {
	return env.From == "" && header.Get(hiddenReportField) != ""
}

// Report writes a delivery status notification to a message's sender. The outcomes must have one
// action.
func (c Composer) Report(id string, env *queue.Envelope, original *rewrite.Header, outcomes []Outcome) (Mail, error) {
	template := "confirmation"
	if outcomes[0].Action == Failed {
		template = "bounce"
	}
	d, err := c.draftReport(template, id, env, original, outcomes)
	if err != nil {
		return Mail{}, err
	}
	d.envelope = esmtp.Envelope{Recipients: []esmtp.Recipient{{Address: env.From}}}
	return c.write(d)
}

// HiddenReport tells the postmaster that a message has failed for some hidden recipients.
func (c Composer) HiddenReport(
	id string, env *queue.Envelope, original *rewrite.Header, outcomes []Outcome,
) (Mail, error) {
	d, err := c.draftReport("hidden bounce", id, env, original, outcomes)
	if err != nil {
		return Mail{}, err
	}
	d.envelope = neverBounced("", c.Postmaster(env.From))
	d.fields = append(d.fields, field{hiddenReportField, id})
	return c.write(d)
}

// draftReport returns a report without its envelope, as in RFC 3464, or as in RFC 6533 if an address
// needs that. It has only the original's header, whatever RET asks, because the body may be gigabytes.
func (c Composer) draftReport(
	template, id string, env *queue.Envelope, original *rewrite.Header, outcomes []Outcome,
) (draft, error) {
	isSigned := isSignedOrEncrypted(original)
	// The fields that sealing encrypts may hold a sealed link, and a report is not encrypted.
	if env.Strictest() == storage.Sealed {
		original = original.Exposed()
	}
	shown, tooLarge := explain(outcomes, isSigned)
	subject, text, err := render(template, map[string]any{
		"Action":   outcomes[0].Action,
		"Outcomes": outcomes,
		"Shown":    shown,
		"TooLarge": tooLarge,
		"From":     env.From,
		"Arrived":  env.Arrived,
		"Subject":  original.Text("Subject"),
		"Hostname": c.Config.Hostname,
		"ID":       id,
	})
	if err != nil {
		return draft{}, err
	}

	returned := original.String()
	if len(tooLarge) > 0 {
		returned = shortHeader(original)
	}
	reportType := "delivery-status"
	headersType := "text/rfc822-headers"
	if slices.ContainsFunc(outcomes, needsUTF8) {
		reportType = "global-delivery-status"
		headersType = "message/global-headers"
	}
	return draft{
		from:      "Mail Delivery System <MAILER-DAEMON@" + c.OwnDomain(env.From) + ">",
		subject:   subject,
		fields:    []field{{"Auto-Submitted", "auto-replied"}},
		multipart: "multipart/report; report-type=" + reportType,
		parts: []part{
			textPart("plain", text),
			unencodedPart("message/"+reportType, c.deliveryStatus(env, outcomes)),
			unencodedPart(headersType, returned),
		},
	}, nil
}

func needsUTF8(o Outcome) bool {
	return !address.IsASCII(o.Recipient.Address + o.Recipient.Original)
}

// unencodedPart is for content that consists of header fields.
func unencodedPart(contentType, content string) part {
	content = foldLongLines(content)
	if address.IsASCII(content) {
		return part{contentType: contentType, encoding: "7bit", content: content}
	}
	return part{contentType: contentType, encoding: "8bit", content: content}
}

// foldLongLines keeps fields within the 998 bytes of a line. go-message would cut a longer line
// without making the rest a continuation.
func foldLongLines(fields string) string {
	const maxLine = 990
	var folded strings.Builder
	for line := range strings.Lines(fields) {
		for len(line) > maxLine+len("\r\n") {
			end := maxLine
			for end > maxLine-utf8.UTFMax && !utf8.RuneStart(line[end]) {
				end--
			}
			folded.WriteString(line[:end] + "\r\n ")
			line = line[end:]
		}
		folded.WriteString(line)
	}
	return folded.String()
}

// deliveryStatus returns the part of a report that programs read.
func (c Composer) deliveryStatus(env *queue.Envelope, outcomes []Outcome) string {
	var status strings.Builder
	add := func(name, value string) {
		fmt.Fprintf(&status, "%s: %s\r\n", name, value)
	}
	if env.ID != "" {
		add("Original-Envelope-Id", env.ID)
	}
	add("Reporting-MTA", "dns; "+string(c.Config.Hostname))
	add("Arrival-Date", env.Arrived.Format(time.RFC1123Z))

	for _, o := range outcomes {
		status.WriteString("\r\n")
		if o.Recipient.Original != "" {
			add("Original-Recipient", withAddressType(o.Recipient.Original))
		}
		add("Final-Recipient", withAddressType(o.Recipient.Address))
		add("Action", string(o.Action))
		add("Status", o.Status)
		if server := withoutPort(o.Server); server != "" {
			add("Remote-MTA", "dns; "+server)
		}
		if o.Reply != "" {
			add("Diagnostic-Code", "smtp; "+address.ForceASCII(o.Reply))
		}
	}
	return status.String()
}

func withAddressType(addr string) string {
	if address.IsASCII(addr) {
		return "rfc822; " + addr
	}
	return "utf-8; " + addr
}

func withoutPort(server string) string {
	host, _, err := net.SplitHostPort(server)
	if err != nil {
		return server
	}
	return host
}
