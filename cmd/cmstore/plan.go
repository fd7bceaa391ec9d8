package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"cmmail/internal/app/cli"
	"cmmail/internal/app/plan"
)

type planCommand struct {
	cli.JSONFlag
	Method string `default:"max-min" enum:"max-min,total,progressive,continuous,min-startup,min-bandwidth" help:"One of: ${enum}."`
	File   string `arg:"" help:"The problem as JSON, or - for standard input."`
}

func (c *planCommand) Run() (err error) {
	var content []byte
	if c.File == "-" {
		content, err = io.ReadAll(os.Stdin)
	} else {
		content, err = os.ReadFile(c.File)
	}
	if err != nil {
		return err
	}
	answer, err := plan.Solve(c.Method, content)
	if err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	if c.JSON || !term.IsTerminal(int(os.Stdout.Fd())) {
		return json.NewEncoder(os.Stdout).Encode(answer)
	}
	answer.Chart(os.Stdout)
	return nil
}
