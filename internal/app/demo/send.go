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

// An attachment is the file that the demo sends.
type attachment struct {
	fs.File
	name, mediaType string
}

func openAttachment(path string) (*attachment, error) {
	f, err := sample.Open("sample.mp4")
	if path != "" {
		f, err = os.Open(path)
	}
	if err != nil {
		return nil, err
	}
	var format sniff.Format
	info, err := f.Stat()
	if err == nil {
		format, err = sniff.Identify(f.(io.ReaderAt), info.Size())
	}
	if err == nil && (format.Type == "" || info.Size() < 1024) {
		err = fmt.Errorf("%s is not audio or video of at least 1 KiB, so it would stay attached: try a recording from your phone", path)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &attachment{f, info.Name(), format.Type}, nil
}

// send does what a mail client would.
func (a *attachment) send(ctx context.Context, addr string) error {
	client, err := esmtp.Dial(ctx, esmtp.Target{
		Name: addr, Hostname: "laptop.demo.test", Timeout: time.Minute,
		Connect: func(ctx context.Context) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "tcp", addr) },
	})
	if err != nil {
		return err
	}
	defer client.Close()
	env := esmtp.Envelope{From: "alice@demo.test", Recipients: []esmtp.Recipient{{Address: "bob@example.test"}, {Address: "claire@example.test"}}}
	return client.Send(ctx, env, esmtp.Message{Write: a.compose})[0]
}

func (a *attachment) compose(w io.Writer) error {
	var h mail.Header
	h.SetDate(time.Now())
	h.Set("From", "Alice Adams <alice@demo.test>")
	h.Set("To", "Bob Brown <bob@example.test>, Claire Clark <claire@example.test>")
	h.SetSubject("Have a look at this")
	message, err := mail.CreateWriter(w, h)
	if err != nil {
		return err
	}
	bodies, err := message.CreateInline()
	if err != nil {
		return err
	}
	for _, body := range [][2]string{
		{"text/plain", "Hello both,\r\n\r\nI attached this as I would any file. Tell me what you think.\r\n\r\nAlice\r\n"},
		{"text/html", `<div style="font-family:sans-serif"><p>Hello both,</p><p>I attached this as I would any file. Tell me what you think.</p><p>Alice</p></div>`},
	} {
		var h mail.InlineHeader
		h.SetContentType(body[0], map[string]string{"charset": "utf-8"})
		part, err := bodies.CreatePart(h)
		if err != nil {
			return err
		}
		_, err = io.WriteString(part, body[1])
		if err := errors.Join(err, part.Close()); err != nil {
			return err
		}
	}
	var file mail.AttachmentHeader
	file.SetContentType(a.mediaType, nil)
	file.SetFilename(a.name)
	if err := bodies.Close(); err != nil {
		return err
	}
	part, err := message.CreateAttachment(file)
	if err != nil {
		return err
	}
	_, err = io.Copy(part, a)
	return errors.Join(err, part.Close(), message.Close())
}
