package esmtp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/emersion/go-smtp"

	"cmmail/internal/mail/address"
)

// A session adapts a Handler to go-smtp.
type session struct {
	ctx    context.Context
	server *Server
	wire   *wire

	failedLogins int

	// After BDAT, go-smtp runs Data on a goroutine of its own, and does not wait
	// for it before Reset or Logout.
	mu   sync.Mutex
	env  *Envelope
	peer Peer // as it was at the last MAIL or AUTH
}

func (s *session) Mail(from string, opts *smtp.MailOptions) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peer = s.wire.client()
	from, ok := wireForm(from)
	switch {
	case s.env != nil:
		return s.reply(Errorf(503, "5.5.1", "A sender has been given already"))
	case s.peer.Hello == "":
		return s.reply(Errorf(503, "5.5.1", "Say EHLO again after STARTTLS"))
	case s.server.Login != nil && !s.peer.TLS:
		return s.reply(Errorf(530, "5.7.0", "Use STARTTLS and log in first"))
	case s.server.Login != nil && s.peer.User == "":
		return s.reply(Errorf(530, "5.7.0", "Log in first"))
	case !ok:
		return s.reply(Errorf(553, "5.1.7", "The sender's address is malformed or too long"))
	case opts.Size > s.server.MaxSize:
		return s.reply(s.server.tooLarge())
	}
	env := &Envelope{From: from, UTF8: opts.UTF8, Return: string(opts.Return), ID: opts.EnvelopeID, Size: opts.Size}
	if err := s.server.Handler.Sender(s.ctx, s.peer, env); err != nil {
		return s.reply(err)
	}
	s.env = env
	s.wire.setBusy(true)
	return nil
}

func (s *session) Rcpt(to string, opts *smtp.RcptOptions) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	to, ok := wireForm(to)
	if !ok {
		return s.reply(Errorf(553, "5.1.3", "The recipient's address is malformed or too long"))
	}
	rcpt := Recipient{Address: to, Original: oneLine(opts.OriginalRecipient, 500)}
	for _, when := range opts.Notify {
		rcpt.Notify = append(rcpt.Notify, string(when))
	}
	if err := s.server.Handler.Recipient(s.ctx, s.peer, s.env, &rcpt); err != nil {
		return s.reply(err)
	}
	s.env.Recipients = append(s.env.Recipients, rcpt)
	return nil
}

func (s *session) Data(r io.Reader) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.env == nil { // reset before this goroutine got going
		return smtp.ErrDataReset
	}
	_, chunked := r.(*io.PipeReader)
	if !chunked {
		r = s.wire.message()
	}
	body := &body{r: r, left: s.server.MaxSize, tooLarge: s.server.tooLarge()}
	id, err := s.server.Handler.Message(s.ctx, s.peer, s.env, body)
	if err == nil {
		s.wire.accepted.Store(true)
		// The only way to have go-smtp give the client our queue id.
		return &smtp.SMTPError{Code: 250, EnhancedCode: smtp.EnhancedCode{2, 0, 0}, Message: "Queued as " + id}
	}
	// A reply belongs after the final dot. Only a message that is too large, and
	// may never end, is answered at once.
	if refusal, ok := errors.AsType[*Error](err); !chunked && body.broken == nil && (!ok || refusal.Status != "5.3.4") {
		_, _ = io.Copy(io.Discard, body)
	}
	if body.broken != nil {
		err = &Error{Code: 451, Status: "4.4.2", Text: "The message did not arrive whole", Cause: body.broken}
		if !chunked {
			s.wire.ended = true
		}
	}
	return s.reply(err)
}

func (s *session) Reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.env = nil
	s.wire.setBusy(false)
}

func (s *session) Logout() error {
	s.Reset()
	return nil
}

// reply logs a refusal and gives it the type that go-smtp wants. Given any other,
// go-smtp would answer DATA with a 554 and the error's text.
func (s *session) reply(err error) error {
	level := slog.LevelInfo
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		level, refusal = slog.LevelError, &Error{Code: 451, Status: "4.3.0", Text: "A local fault, try again later", Cause: err}
	}
	attrs := []any{"client", s.peer.Remote.Addr()}
	if s.env != nil {
		attrs = append(attrs, "from", s.env.From)
	}
	s.server.noteRefusal(level, refusal, attrs...)

	reply := &smtp.SMTPError{Code: refusal.Code, Message: oneLine(refusal.Text, 480)}
	status := &reply.EnhancedCode
	_, _ = fmt.Sscanf(refusal.Status, "%d.%d.%d", &status[0], &status[1], &status[2]) // go-smtp fills in a missing one
	return reply
}

// A body limits a message's size, and notes whether the client broke off.
type body struct {
	r        io.Reader
	left     int64
	tooLarge error
	broken   error
}

func (b *body) Read(p []byte) (int, error) {
	if b.left < 0 {
		return 0, b.tooLarge
	}
	n, err := b.r.Read(p)
	if b.left -= int64(n); b.left < 0 {
		return 0, b.tooLarge
	}
	if err != nil && !errors.Is(err, io.EOF) {
		b.broken = err
	}
	return n, err
}

var dotAtom = regexp.MustCompile(`^[^\s()<>\[\]:;@\\,."]+(\.[^\s()<>\[\]:;@\\,."]+)*$`)

// wireForm puts back the quotes that go-smtp takes off a local part, and reports
// whether the address is fit to pass on.
func wireForm(addr string) (string, bool) {
	const maxPath = 900 // RFC 5321 says 256, but forwarders and lists exceed that
	if len(addr) > maxPath || !utf8.ValidString(addr) || strings.ContainsFunc(addr, unicode.IsControl) {
		return "", false
	}
	local, domain := address.Split(addr)
	if addr == "" || dotAtom.MatchString(local) {
		return addr, true
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(local) + `"@` + domain, true
}
