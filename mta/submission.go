package mta

import (
	"context"
	"errors"
	"io"
	"mime"
	"net/mail"
	"regexp"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
)

// submission takes outgoing mail from a user who has logged in (RFC 6409).
type submission struct{ filter }

// Sender allows the null sender, which clients use for read receipts.
func (submission) Sender(_ context.Context, peer esmtp.Peer, env *esmtp.Envelope) error {
	if env.From != "" && address.Owner(env.From) != peer.User {
		return esmtp.Errorf(553, "5.7.1", "You are logged in as %s, and may send only as that", peer.User)
	}
	return nil
}

func (s submission) Message(_ context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	in, err := s.begin(&peer, env, r)
	if err != nil {
		return "", err
	}
	// The From field is what recipients see, and what our signature vouches for.
	h := in.message.Header
	h.BlankStrayCRs()
	for _, value := range append(h.Values("From"), h.Values("Sender")...) {
		authors, err := addresses(value)
		if err != nil {
			return "", esmtp.Errorf(550, "5.6.0", "The From header cannot be read. Write it like: Name <%s>", peer.User)
		}
		for _, author := range authors {
			if address.Owner(author) != peer.User {
				return "", esmtp.Errorf(550, "5.7.1", "You are logged in as %s, and the From header must say so", peer.User)
			}
		}
	}
	for _, field := range [][2]string{{"From", "<" + peer.User + ">"}, {"Date", time.Now().Format(time.RFC1123Z)}, {"Message-ID", s.newMessageID()}} {
		if len(h.Values(field[0])) == 0 {
			h.Prepend(field[0], field[1])
		}
	}
	h.Remove("Bcc", "Resent-Bcc")
	if err := s.planOutgoing(in, peer.User); err != nil {
		return "", err
	}
	return s.accept(in)
}

// anyCharset lets names in any charset through: only the addresses matter here.
var anyCharset = mail.AddressParser{WordDecoder: &mime.WordDecoder{
	CharsetReader: func(_ string, r io.Reader) (io.Reader, error) { return r, nil },
}}

var addressLike = regexp.MustCompile(`[^\s<>(),;:"]*@[^\s<>(),;:"]*`)

// addresses returns the addresses in a field, of which there is at least one.
func addresses(value string) (all []string, err error) {
	list, err := anyCharset.ParseList(strings.ToValidUTF8(value, "?"))
	for _, a := range list {
		all = append(all, a.Address)
	}
	if err != nil { // scripts and devices leave names unquoted
		all = addressLike.FindAllString(value, -1)
	}
	if len(all) == 0 {
		return nil, errors.New("no address")
	}
	return all, nil
}
