package admin

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/account/session"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/rewrite"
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

// Send queues a letter, and yields its queue id.
var Send = define("send", func(sys *System, l Message, yield func(string) error) error {
	owner, err := sys.owner(l.From)
	if err != nil {
		return err
	}
	m, err := sys.queue()
	if err != nil {
		return err
	}
	file, err := upload.Receive(sys.Store, io.LimitReader(sys.input, l.Size), l.Name, int64(sys.Config.SMTP.MaxSize))
	if err != nil {
		return fmt.Errorf("%s: %w", l.Name, err)
	}
	defer file.Discard()
	if file.Size() != l.Size {
		return fmt.Errorf("%s was cut short", l.Name)
	}
	id, err := m.Send(mta.Letter{From: owner, To: l.To, Subject: l.Subject, Text: l.Text, Expires: l.Expires, File: file})
	if refusal, ok := errors.AsType[*esmtp.Error](err); ok && refusal.Cause == nil {
		return errors.New(strings.Replace(refusal.Text, "CM-Expires", "--expires", 1))
	} else if err != nil {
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
