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
	//nolint:lll // A struct tag cannot be wrapped.
	Method string `default:"max-min" enum:"max-min,total,progressive,continuous,min-startup,min-bandwidth" help:"One of: ${enum}."`
	File   string `arg:"" help:"The problem as JSON, or - for standard input."`
}

func (*planCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Solve a scheduling problem: a chart on a terminal, JSON otherwise.",
		Examples: []string{"--method max-min slides.json"},
	}
}

func (c *planCommand) Run() error {
	file, err := openInput(c.File)
	if err != nil {
		return err
	}
	defer file.Close()
	problem, err := io.ReadAll(file)
	if err != nil {
		return err
	}

	answer, err := plan.Solve(c.Method, problem)
	if err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	if c.JSON || !term.IsTerminal(int(os.Stdout.Fd())) {
		return json.NewEncoder(os.Stdout).Encode(answer)
	}
	answer.Chart(os.Stdout)
	return nil
}
