package demo

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"time"

	"github.com/emersion/go-message/mail"

	"cmmail/esmtp"
	"cmmail/internal/media/sniff"
)

//go:generate sh sample.sh
//go:embed sample.mp4
var sample embed.FS

// minAttachmentSize is media.min_size in the demo's configuration.
const minAttachmentSize = 1024

const (
	plainBody = "Hello both,\r\n\r\nI attached this as I would any file. Tell me what you think.\r\n\r\nAlice\r\n"
	htmlBody  = `<div style="font-family:sans-serif"><p>Hello both,</p>` +
		"<p>I attached this as I would any file. Tell me what you think.</p><p>Alice</p></div>"
)

// An attachment is the file that the demo sends.
type attachment struct {
	file      fs.File
	name      string
	mediaType string
}

// openAttachment opens a file, or the sample if path is "". It refuses what the server would not extract.
func openAttachment(path string) (*attachment, error) {
	file, err := openFileOrSample(path)
	if err != nil {
		return nil, err
	}
	a, err := identify(file, path)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return a, nil
}

func openFileOrSample(path string) (fs.File, error) {
	if path == "" {
		return sample.Open("sample.mp4")
	}
	return os.Open(path)
}

func identify(file fs.File, path string) (*attachment, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	format, err := sniff.Identify(file.(io.ReaderAt), info.Size())
	if err != nil {
		return nil, err
	}
	if format.Type == "" || info.Size() < minAttachmentSize {
		return nil, fmt.Errorf("%s is not audio or video of at least 1 KiB, so it would stay attached: "+
			"try a recording from your phone", path)
	}
	return &attachment{file: file, name: info.Name(), mediaType: format.Type}, nil
}

// send mails the attachment to the SMTP server at addr, as a mail client would.
func (a *attachment) send(ctx context.Context, addr string) error {
	client, err := esmtp.Dial(ctx, esmtp.Target{
		Name:     addr,
		Hostname: "laptop.demo.test",
		Timeout:  time.Minute,
		Connect: func(ctx context.Context) (net.Conn, error) {
			var dialer net.Dialer
			return dialer.DialContext(ctx, "tcp", addr)
		},
	})
	if err != nil {
		return err
	}
	defer client.Close()

	envelope := esmtp.Envelope{
		From:       "alice@demo.test",
		Recipients: []esmtp.Recipient{{Address: "bob@example.test"}, {Address: "claire@example.test"}},
	}
	// The greeting has only Bob's link, so his result is the one that counts.
	results := client.Send(ctx, envelope, esmtp.Message{Write: a.writeMessage})
	return results[0]
}

func (a *attachment) writeMessage(w io.Writer) error {
	var header mail.Header
	header.SetDate(time.Now())
	header.Set("From", "Alice Adams <alice@demo.test>")
	header.Set("To", "Bob Brown <bob@example.test>, Claire Clark <claire@example.test>")
	header.SetSubject("Have a look at this")
	writer, err := mail.CreateWriter(w, header)
	if err != nil {
		return err
	}

	if err := writeBodies(writer); err != nil {
		return err
	}
	if err := a.writePart(writer); err != nil {
		return err
	}
	return writer.Close()
}

func writeBodies(writer *mail.Writer) error {
	alternatives, err := writer.CreateInline()
	if err != nil {
		return err
	}
	if err := writeBody(alternatives, "text/plain", plainBody); err != nil {
		return err
	}
	if err := writeBody(alternatives, "text/html", htmlBody); err != nil {
		return err
	}
	return alternatives.Close()
}

func writeBody(alternatives *mail.InlineWriter, mediaType, text string) error {
	var header mail.InlineHeader
	header.SetContentType(mediaType, map[string]string{"charset": "utf-8"})
	part, err := alternatives.CreatePart(header)
	if err != nil {
		return err
	}
	if _, err := io.WriteString(part, text); err != nil {
		return err
	}
	return part.Close()
}

func (a *attachment) writePart(writer *mail.Writer) error {
	var header mail.AttachmentHeader
	header.SetContentType(a.mediaType, nil)
	header.SetFilename(a.name)
	part, err := writer.CreateAttachment(header)
	if err != nil {
		return err
	}
	if _, err := io.Copy(part, a.file); err != nil {
		return err
	}
	return part.Close()
}
