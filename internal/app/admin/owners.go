package admin

import (
	"errors"
	"fmt"
	"io"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/session"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/clamd"
	"cmmail/internal/web/board"
	"cmmail/internal/web/outbox"
	"cmmail/internal/web/upload"
	"cmmail/mta"
)

// owner returns the owner behind a local address.
func (sys *System) owner(addr string) (string, error) {
	if !address.IsPlain(addr) || !sys.Config.IsLocal(address.Domain(addr)) {
		return "", fmt.Errorf("%q is not an address in local_domains", addr)
	}
	return address.Owner(addr), nil
}

// A Message is mail around a file, whose Size bytes follow it.
type Message struct {
	From                         string
	To                           []string
	Subject, Text, Expires, Name string
	Size                         int64
}

// Send queues a message, and yields its queue id.
var Send = define("send", func(sys *System, msg Message, yield func(string) error) error {
	owner, err := sys.owner(msg.From)
	if err != nil {
		return err
	}
	agent, err := sys.queue()
	if err != nil {
		return err
	}

	content := io.LimitReader(sys.input, msg.Size)
	decisions := policy.Decide(sys.Config.Current(), upload.OwnersMail(owner, msg.Subject), msg.To)
	offer := upload.Offer{Name: msg.Name, Source: owner, OtherFiles: policy.AnyOtherFiles(decisions)}
	file, err := upload.Receive(sys.ctx, sys.Store, content, offer, int64(sys.Config.SMTP.MaxSize))
	if clamd.ReasonOf(err) != "" {
		err = upload.Explain(err, "")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", msg.Name, err)
	}
	defer file.Discard()
	if file.Size() != msg.Size {
		return fmt.Errorf("%s was cut short", msg.Name)
	}
	if err := upload.CheckKind(file, msg.To, decisions); err != nil {
		return fmt.Errorf("%s: %w", msg.Name, err)
	}

	id, err := agent.Send(mta.Letter{
		From:    owner,
		To:      msg.To,
		Subject: msg.Subject,
		Text:    msg.Text,
		Expires: msg.Expires,
		File:    file,
	})
	if refused, ok := errors.AsType[*refusal.Error](err); ok && refused.Field == "CM-Expires" {
		return fmt.Errorf("--expires: %s", refused.Text)
	}
	if err != nil {
		return err
	}
	return yield(id)
})

// NewToken yields a token for the upload API, which replaces the owner's earlier one.
var NewToken = define("token", func(sys *System, addr string, yield func(string) error) error {
	owner, err := sys.owner(addr)
	if err != nil {
		return err
	}
	token, err := session.New(sys.Store, session.API, owner, outbox.APILifetime)
	if err != nil {
		return err
	}
	return yield(string(token))
})

// NewBoard opens a board for an owner under a title, and yields its URL.
var NewBoard = define("board", func(sys *System, ownerAndTitle [2]string, yield func(string) error) error {
	owner, err := sys.owner(ownerAndTitle[0])
	if err != nil {
		return err
	}
	b, err := board.New(sys.Store, owner, rewrite.CleanText(ownerAndTitle[1]))
	if err != nil {
		return err
	}
	return yield(sys.Config.PublicURL.String() + board.Path + string(b.Token))
})
