// Package smtpauth checks the passwords of those who submit mail.
package smtpauth

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/imap"
	"cmmail/internal/network/certs"
)

// A Checker checks passwords against the users file, or the IMAP server.
type Checker struct {
	cfg  *config.Config
	imap imap.Server
}

// NewChecker returns the checker that a configuration asks for.
func NewChecker(cfg *config.Config) (*Checker, error) {
	trust, err := certs.ClientConfig(cfg)
	return &Checker{cfg, imap.Server{IMAPServer: cfg.IMAP.Server, TLS: trust}}, err
}

// Login returns the user's address, or "" if the name or the password is wrong.
func (c *Checker) Login(ctx context.Context, login, password string) (string, error) {
	user, nameErr := Name(c.cfg, login)
	if valid := nameErr == nil && password != ""; !valid {
		return "", nil
	}
	var err error
	if c.cfg.Auth.Method == "imap" {
		// Some servers know their users by a bare name, and some by the whole address.
		if err = c.imap.CheckPassword(ctx, login, password); errors.Is(err, imap.ErrWrongPassword) && !strings.Contains(login, "@") {
			err = c.imap.CheckPassword(ctx, user, password)
		}
	} else {
		err = File(c.cfg.Auth.UsersFile).check(user, password)
	}
	switch {
	case err == nil:
		return user, nil
	case errors.Is(err, errWrongPassword) || errors.Is(err, imap.ErrWrongPassword):
		return "", nil
	}
	return "", err
}

// Name returns the address that a login stands for. One without a domain is in the
// first local domain.
func Name(cfg *config.Config, login string) (string, error) {
	if !strings.Contains(login, "@") {
		login += "@" + string(cfg.LocalDomains[0])
	}
	local, _ := address.Split(login)
	user := address.Owner(login)
	// With a "+", a user could pass for the one whose name comes before it.
	if local == "" || strings.ContainsAny(local[1:], "+") || strings.ContainsFunc(local, func(r rune) bool {
		return unicode.IsControl(r) || strings.ContainsRune(` :@"`, r)
	}) {
		return "", fmt.Errorf("%q cannot be a user: write a plain address, like alice@%s", login, cfg.LocalDomains[0])
	}
	if !cfg.IsLocal(address.Domain(user)) {
		return "", fmt.Errorf("%q is not in any of local_domains", login)
	}
	return user, nil
}
