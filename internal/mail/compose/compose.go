// Package compose writes the mail that no mail client wrote: bounces, receipts, reminders, access
// codes, and the mail around a file that was recorded or uploaded.
//
// Each method of [Composer] returns one kind of [Mail], and sends nothing. The sentences are in
// the folder templates, and go-message does the encoding.
package compose

import (
	"bytes"
	"crypto/rand"
	"embed"
	"fmt"
	"io"
	"mime"
	"slices"
	"strings"
	"text/template"
	"time"

	"github.com/emersion/go-message"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
)

//go:embed templates/*.tmpl
var templateFiles embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"size":     units.Size,
	"date":     units.Date,
	"join":     strings.Join,
	"mailDate": func(t time.Time) string { return t.Format(time.RFC1123Z) },
}).ParseFS(templateFiles, "templates/*.tmpl"))

// A Composer writes mail in the name of one site.
type Composer struct {
	Config *config.Config
}

// Mail is a message with its envelope.
type Mail struct {
	Envelope esmtp.Envelope
	Data     []byte
}

// OwnDomain returns the local domain from which to write to someone: theirs, if it is ours.
func (c Composer) OwnDomain(addr string) string {
	if domain := address.Domain(addr); c.Config.IsLocal(domain) {
		return domain
	}
	return string(c.Config.LocalDomains[0])
}

// Postmaster returns the postmaster of [Composer.OwnDomain].
func (c Composer) Postmaster(addr string) string {
	return "postmaster@" + c.OwnDomain(addr)
}

// NewMessageID returns a value for the Message-ID field.
func (c Composer) NewMessageID() string {
	return fmt.Sprintf("<%s@%s>", strings.ToLower(rand.Text()), c.Config.Hostname)
}

// render returns the subject and the text of the template of that name.
func render(name string, data any) (subject, text string, err error) {
	var subjectOut, textOut strings.Builder
	if err := templates.ExecuteTemplate(&subjectOut, name+" subject", data); err != nil {
		return "", "", fmt.Errorf("writing the subject of %s: %w", name, err)
	}
	if err := templates.ExecuteTemplate(&textOut, name, data); err != nil {
		return "", "", fmt.Errorf("writing the text of %s: %w", name, err)
	}
	return subjectOut.String(), textOut.String(), nil
}

// A draft is a message before it is encoded.
type draft struct {
	envelope esmtp.Envelope
	from     string // the value of the From field
	subject  string
	fields   []field // any further ones
	// multipart is the Content-Type of a message with several parts, without its boundary.
	multipart string
	parts     []part
}

type field struct {
	name, value string
}

type part struct {
	contentType, encoding, content string
}

func textPart(subtype, text string) part {
	return part{contentType: "text/" + subtype + "; charset=utf-8", encoding: "quoted-printable", content: text}
}

func (p part) fields() []field {
	return []field{{"Content-Type", p.contentType}, {"Content-Transfer-Encoding", p.encoding}}
}

// write is the one place where our own mail is encoded.
func (c Composer) write(d draft) (Mail, error) {
	var to []string
	for _, recipient := range d.envelope.Recipients {
		to = append(to, "<"+recipient.Address+">")
	}
	fields := []field{
		{"From", d.from},
		{"To", strings.Join(to, ", ")},
		{"Subject", mime.QEncoding.Encode("utf-8", d.subject)},
		{"Date", time.Now().Format(time.RFC1123Z)},
		{"Message-ID", c.NewMessageID()},
	}
	fields = append(fields, d.fields...)
	fields = append(fields, field{"MIME-Version", "1.0"})

	var data bytes.Buffer
	var err error
	if d.multipart == "" {
		err = writeSinglePart(&data, fields, d.parts[0])
	} else {
		err = writeMultipart(&data, fields, d.multipart, d.parts)
	}
	if err != nil {
		return Mail{}, fmt.Errorf("encoding a message: %w", err)
	}
	return Mail{Envelope: d.envelope, Data: data.Bytes()}, nil
}

func writeSinglePart(out io.Writer, fields []field, only part) error {
	w, err := message.CreateWriter(out, header(append(fields, only.fields()...)))
	if err != nil {
		return err
	}
	return writeAndClose(w, only.content)
}

func writeMultipart(out io.Writer, fields []field, contentType string, parts []part) error {
	fields = append(fields, field{"Content-Type", contentType + "; boundary=" + rand.Text()})
	w, err := message.CreateWriter(out, header(fields))
	if err != nil {
		return err
	}
	for _, p := range parts {
		partWriter, err := w.CreatePart(header(p.fields()))
		if err != nil {
			return err
		}
		if err := writeAndClose(partWriter, p.content); err != nil {
			return err
		}
	}
	return w.Close()
}

func writeAndClose(w io.WriteCloser, content string) error {
	if _, err := io.WriteString(w, content); err != nil {
		return err
	}
	return w.Close()
}

// header returns fields as go-message wants them. It folds them, and refuses a line break in a
// value. It writes the field first that was added last.
func header(fields []field) message.Header {
	var h message.Header
	for _, f := range slices.Backward(fields) {
		switch {
		case f.name == "Message-ID" || f.name == "MIME-Version":
			// Add would write Message-Id and Mime-Version. Both values are our own, and short.
			h.AddRaw([]byte(f.name + ": " + f.value + "\r\n"))
		case f.name == "Subject" && strings.HasPrefix(f.value, "=?"):
			// Add gives up folding when the first encoded word does not fit beside the name.
			// The encoding leaves no line break in the value.
			folded := strings.ReplaceAll(f.value, "?= =?", "?=\r\n =?")
			h.AddRaw([]byte("Subject: " + folded + "\r\n"))
		default:
			h.Add(f.name, f.value)
		}
	}
	return h
}
