// Command cmmta is the mail server: it takes audio and video out of mail, stores
// it, and sends links in its place.
package main

import "cmmail/internal/app/cli"

type commands struct {
	Serve      serveCommand      `cmd:""`
	Quickstart quickstartCommand `cmd:""`
	Config     configCommands    `cmd:""`
	Explain    explainCommand    `cmd:""`
	Doctor     doctorCommand     `cmd:""`
	Send       sendCommand       `cmd:""`
	Queue      queueCommands     `cmd:""`
	User       userCommands      `cmd:""`
	Demo       demoCommand       `cmd:""`
}

func main() {
	program := cli.Program{
		Name:     "cmmta",
		Summary:  "A mail server that sends links that play in place of audio and video.",
		SeeAlso:  "cmstore",
		Examples: []string{"demo", "quickstart example.org --dir /etc/cmmail", "doctor", "queue list"},
	}
	program.Main(&commands{})
}
