package demo

import (
	"bytes"
	"context"
	"encoding/base64"
	"io"
	"log/slog"
	"net"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	_ "github.com/emersion/go-message/charset" // lets mail.CreateReader decode every charset
	"github.com/emersion/go-message/mail"

	"cmmail/esmtp"
	"cmmail/internal/text/units"
)

// linkPattern matches a link to media, or one that signs in to the outbox.
var linkPattern = regexp.MustCompile(`http://[^\s<>"]+/(cm|outbox/enter)/[a-z0-9]+`)

// An inbox stands in for the mail server and the mail client of every recipient. It is an [esmtp.Handler].
type inbox struct {
	firstLink chan string // gets the link in the first message

	mu       sync.Mutex
	messages []message
}

// A message is a mail as one recipient got it.
type message struct {
	Number  int // its index in the inbox
	To      string
	From    string
	Subject string
	Size    string
	Plain   string
	HTML    string
	Source  string
}

func newInbox() *inbox {
	return &inbox{firstLink: make(chan string, 1)}
}

func (box *inbox) serveSMTP(ctx context.Context, l net.Listener, log *slog.Logger) error {
	server := &esmtp.Server{
		Hostname:       "inbox.demo.test",
		Handler:        box,
		Log:            log,
		Timeout:        time.Minute,
		MaxSize:        50e6,
		MaxRecipients:  1000,
		MaxConnections: 100,
		MaxPerClient:   100,
	}
	return server.Serve(ctx, l)
}

func (*inbox) Sender(context.Context, esmtp.Peer, *esmtp.Envelope) error {
	return nil
}

func (*inbox) Recipient(context.Context, esmtp.Peer, *esmtp.Envelope, *esmtp.Recipient) error {
	return nil
}

func (box *inbox) Message(_ context.Context, _ esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	source, err := io.ReadAll(r)
	if err != nil {
		return "", err
	}
	m := parseMessage(source)

	box.mu.Lock()
	defer box.mu.Unlock()
	if len(box.messages) == 0 {
		box.firstLink <- linkPattern.FindString(m.Plain)
	}
	for _, recipient := range env.Recipients {
		m.Number = len(box.messages)
		m.To = recipient.Address
		box.messages = append(box.messages, m)
	}
	return strconv.Itoa(m.Number), nil
}

// parseMessage ignores errors. It takes what it can read, and the inbox shows the source too.
func parseMessage(source []byte) message {
	m := message{Source: string(source), Size: units.Size(int64(len(source)))}
	reader, _ := mail.CreateReader(bytes.NewReader(source))
	if reader == nil {
		return m
	}
	m.From, _ = reader.Header.Text("From")
	m.Subject, _ = reader.Header.Subject()

	for {
		part, _ := reader.NextPart()
		if part == nil {
			return m
		}
		if header, ok := part.Header.(*mail.InlineHeader); ok {
			content, _ := io.ReadAll(part.Body)
			m.addInlinePart(header, content)
		}
	}
}

func (m *message) addInlinePart(header *mail.InlineHeader, content []byte) {
	mediaType, _, _ := header.ContentType()
	switch mediaType {
	case "text/plain":
		m.Plain += string(content)
	case "text/html":
		m.HTML += string(content)
	case "image/jpeg":
		// A poster follows the HTML that refers to it. A browser cannot load a cid: URL.
		cid := "cid:" + strings.Trim(header.Get("Content-ID"), "<>")
		dataURL := "data:image/jpeg;base64," + base64.StdEncoding.EncodeToString(content)
		m.HTML = strings.ReplaceAll(m.HTML, cid, dataURL)
	}
}
