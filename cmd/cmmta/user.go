package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"cmmail/internal/app/cli"
	"cmmail/internal/mail/smtpauth"
)

type userCommands struct {
	Add    userAdd    `cmd:"" help:"Add a user, or change their password. It is asked for, or read from standard input." example:"alice@example.org"`
	Remove userRemove `cmd:"" help:"Remove a user." example:"alice@example.org"`
	List   userList   `cmd:"" help:"List the users."`
}

type userArgument struct {
	cli.ConfigFlag
	Address string `arg:"" help:"The user's mail address, which is also their login."`
}

func (a userArgument) load() (file smtpauth.File, user string, err error) {
	cfg, err := a.Load()
	if err != nil {
		return "", "", err
	}
	if cfg.Auth.Method != "file" {
		return "", "", errors.New("auth.method is \"imap\", so users are managed on the IMAP server")
	}
	user, err = smtpauth.Name(cfg, a.Address)
	return smtpauth.File(cfg.Auth.UsersFile), user, err
}

type userAdd struct{ userArgument }

func (c *userAdd) Run() error {
	file, user, err := c.load()
	if err != nil {
		return err
	}
	password, err := readPassword()
	if err != nil {
		return err
	}
	existed, err := file.Set(user, password)
	if err == nil && existed {
		fmt.Println("Changed the password of", user)
	} else if err == nil {
		fmt.Println("Added", user)
	}
	return err
}

func readPassword() (string, error) {
	stdin := int(os.Stdin.Fd())
	if !term.IsTerminal(stdin) {
		line, err := bufio.NewReader(os.Stdin).ReadString('\n')
		if errors.Is(err, io.EOF) {
			err = nil
		}
		return strings.TrimRight(line, "\r\n"), err
	}
	var typed [2]string
	for i, prompt := range []string{"Password: ", "Again: "} {
		fmt.Fprint(os.Stderr, prompt)
		password, err := term.ReadPassword(stdin)
		if fmt.Fprintln(os.Stderr); err != nil {
			return "", err
		}
		typed[i] = string(password)
	}
	if typed[0] != typed[1] {
		return "", errors.New("the two passwords differ")
	}
	return typed[0], nil
}

type userRemove struct{ userArgument }

func (c *userRemove) Run() error {
	file, user, err := c.load()
	if err != nil {
		return err
	}
	if existed, err := file.Remove(user); err != nil {
		return err
	} else if !existed {
		return fmt.Errorf("%s is not in %s", user, file)
	}
	fmt.Println("Removed", user)
	return nil
}

type userList struct {
	cli.ConfigFlag
}

func (c *userList) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	users, err := smtpauth.File(cfg.Auth.UsersFile).Users()
	for _, user := range users {
		fmt.Println(user)
	}
	return err
}
