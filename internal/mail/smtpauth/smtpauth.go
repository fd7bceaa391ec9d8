// Package smtpauth checks the passwords of those who submit mail. A [Checker] asks either the users file or the IMAP
// server, as configured. Use [File] to edit the users file.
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

// A Checker checks passwords against the users file, or against the IMAP server.
type Checker struct {
	cfg  *config.Config
	imap imap.Server
}

// NewChecker returns the checker that a configuration asks for.
func NewChecker(cfg *config.Config) (*Checker, error) {
	trust, err := certs.ClientConfig(cfg)
	if err != nil {
		return nil, err
	}
	return &Checker{cfg: cfg, imap: imap.Server{IMAPServer: cfg.IMAP.Server, TLS: trust}}, nil
}

// Login returns the user's address, or "" if the name or the password is wrong. An error means that the password
// could not be checked.
func (c *Checker) Login(ctx context.Context, login, password string) (string, error) {
	user, nameErr := Name(c.cfg, login)
	if nameErr != nil || password == "" {
		return "", nil
	}

	err := c.check(ctx, login, user, password)
	if errors.Is(err, errWrongPassword) || errors.Is(err, imap.ErrWrongPassword) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return user, nil
}

// check verifies a password. login is the name as it was typed, and user is the address that it stands for.
func (c *Checker) check(ctx context.Context, login, user, password string) error {
	if c.cfg.Auth.Method != "imap" {
		return File(c.cfg.Auth.UsersFile).check(user, password)
	}
	// Some servers know their users by a bare name, and some by the whole address.
	err := c.imap.CheckPassword(ctx, login, password)
	if errors.Is(err, imap.ErrWrongPassword) && !strings.Contains(login, "@") {
		return c.imap.CheckPassword(ctx, user, password)
	}
	return err
}

// Name returns the address that a login stands for. A login without a domain is in the first local domain.
func Name(cfg *config.Config, login string) (string, error) {
	if !strings.Contains(login, "@") {
		login += "@" + string(cfg.LocalDomains[0])
	}
	local, _ := address.Split(login)
	if !isUserName(local) {
		return "", fmt.Errorf("%q cannot be a user: write a plain address, like alice@%s", login, cfg.LocalDomains[0])
	}
	user := address.Owner(login)
	if !cfg.IsLocal(address.Domain(user)) {
		return "", fmt.Errorf("%q is not in any of local_domains", login)
	}
	return user, nil
}

// isUserName reports whether the local part of an address can name a user.
func isUserName(local string) bool {
	if local == "" {
		return false
	}
	// With a "+tag", a user could pass for the one whose name comes before it.
	hasTag := strings.Contains(local[1:], "+")
	return !hasTag && !strings.ContainsAny(local, ` :@"`) && !strings.ContainsFunc(local, unicode.IsControl)
}
