package main

import (
	"fmt"
	"os"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
)

type sendCommand struct {
	cli.ConfigFlag
	To []string `required:"" placeholder:"ADDRESS" help:"A recipient. Repeat it, or separate several by commas."`

	From string `placeholder:"ADDRESS" help:"The sender, who is charged (default: your login at the first local domain)."`

	Subject string `help:"The subject (default: the file's name)."`
	Text    string `help:"What to say above the link."`
	Expires string `placeholder:"TIME" help:"When the links expire, like 7d or 2027-06-30."`
	File    string `arg:"" type:"existingfile" help:"An audio or video file, or any file where a rule has other_files."`
}

func (*sendCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Mail an audio or video file, as links.",
		Examples: []string{"--to bob@example.net --expires 7d talk.mp4"},
	}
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

	message := admin.Message{
		From:    c.From,
		To:      c.To,
		Subject: c.Subject,
		Text:    c.Text,
		Expires: c.Expires,
		Name:    info.Name(),
		Size:    info.Size(),
	}
	if message.From == "" {
		message.From = loginName() + "@" + string(cfg.LocalDomains[0])
	}
	return admin.Send.DoWith(cfg, message, file, func(id string) error {
		_, err := fmt.Println("Queued as", id)
		return err
	})
}

// loginName prefers the user who ran sudo, because this command often needs sudo to reach the store.
func loginName() string {
	for _, variable := range []string{"SUDO_USER", "LOGNAME", "USER"} {
		if name := os.Getenv(variable); name != "" {
			return name
		}
	}
	return "postmaster"
}
