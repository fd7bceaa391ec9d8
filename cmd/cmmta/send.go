package main

import (
	"fmt"
	"os"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
)

type sendCommand struct {
	cli.ConfigFlag
	To      []string `required:"" placeholder:"ADDRESS" help:"A recipient. Repeat it, or separate several by commas."`
	From    string   `placeholder:"ADDRESS" help:"The sender, who is charged (default: your login at the first local domain)."`
	Subject string   `help:"The subject (default: the file's name)."`
	Text    string   `help:"What to say above the link."`
	Expires string   `placeholder:"TIME" help:"When the links expire, like 7d or 2027-06-30."`
	File    string   `arg:"" type:"existingfile" help:"An audio or video file."`
}

func (c *sendCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	file, err := os.Open(c.File)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if c.From == "" {
		c.From = login() + "@" + string(cfg.LocalDomains[0])
	}
	letter := admin.Message{From: c.From, To: c.To, Subject: c.Subject, Text: c.Text, Expires: c.Expires, Name: info.Name(), Size: info.Size()}
	return admin.Send.DoWith(cfg, letter, file, func(id string) error {
		_, err := fmt.Println("Queued as", id)
		return err
	})
}

// login looks through sudo, which this command needs to reach the store.
func login() string {
	for _, name := range []string{"SUDO_USER", "LOGNAME", "USER"} {
		if user := os.Getenv(name); user != "" {
			return user
		}
	}
	return "postmaster"
}
