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
	Add    userAddCommand    `cmd:""`
	Remove userRemoveCommand `cmd:""`
	List   userListCommand   `cmd:""`
}

func (*userCommands) Doc() cli.Doc {
	return cli.Doc{Summary: "Manage who may submit mail."}
}

type userArgument struct {
	cli.ConfigFlag
	Address string `arg:"" help:"The user's mail address, which is also their login."`
}

// resolve returns the file of users, and the name that the address has in it.
func (a userArgument) resolve() (file smtpauth.File, user string, err error) {
	cfg, err := a.Load()
	if err != nil {
		return "", "", err
	}
	if cfg.Auth.Method != "file" {
		return "", "", errors.New(`auth.method is "imap", so users are managed on the IMAP server`)
	}
	user, err = smtpauth.Name(cfg, a.Address)
	if err != nil {
		return "", "", err
	}
	return smtpauth.File(cfg.Auth.UsersFile), user, nil
}

type userAddCommand struct{ userArgument }

func (*userAddCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Add a user, or change their password. It is asked for, or read from standard input.",
		Examples: []string{"alice@example.org"},
	}
}

func (c *userAddCommand) Run() error {
	file, user, err := c.resolve()
	if err != nil {
		return err
	}
	password, err := readPassword()
	if err != nil {
		return err
	}
	existed, err := file.Set(user, password)
	if err != nil {
		return err
	}

	if existed {
		fmt.Println("Changed the password of", user)
	} else {
		fmt.Println("Added", user)
	}
	return nil
}

// readPassword asks twice on a terminal. Otherwise it reads the first line of standard input.
func readPassword() (string, error) {
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		line, err := bufio.NewReader(os.Stdin).ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return "", err
		}
		return strings.TrimRight(line, "\r\n"), nil
	}

	password, err := askWithoutEcho("Password: ")
	if err != nil {
		return "", err
	}
	repeated, err := askWithoutEcho("Again: ")
	if err != nil {
		return "", err
	}
	if password != repeated {
		return "", errors.New("the two passwords differ")
	}
	return password, nil
}

func askWithoutEcho(prompt string) (string, error) {
	fmt.Fprint(os.Stderr, prompt)
	typed, err := term.ReadPassword(int(os.Stdin.Fd()))
	fmt.Fprintln(os.Stderr) // The Enter key was not echoed either.
	return string(typed), err
}

type userRemoveCommand struct{ userArgument }

func (*userRemoveCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Remove a user.", Examples: []string{"alice@example.org"}}
}

func (c *userRemoveCommand) Run() error {
	file, user, err := c.resolve()
	if err != nil {
		return err
	}
	existed, err := file.Remove(user)
	if err != nil {
		return err
	}
	if !existed {
		return fmt.Errorf("%s is not in %s", user, file)
	}
	fmt.Println("Removed", user)
	return nil
}

type userListCommand struct {
	cli.ConfigFlag
}

func (*userListCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "List the users."}
}

func (c *userListCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	users, err := smtpauth.File(cfg.Auth.UsersFile).Users()
	if err != nil {
		return err
	}
	for _, user := range users {
		fmt.Println(user)
	}
	return nil
}
