// Command cmstore administers the media store, whether or not the server runs.
package main

import "cmmail/internal/cli"

type commands struct {
	List listCommand `cmd:"" help:"List every sending, oldest first."`
}

func main() {
	cli.Main("cmstore", "Look after the media that cmmta has stored.", &commands{})
}
