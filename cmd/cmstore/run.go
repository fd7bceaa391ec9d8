package main

import (
	"fmt"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
)

// storeFlags are the flags of every command that works on the store.
type storeFlags struct {
	cli.ConfigFlag
	cli.JSONFlag
}

// run runs an operation on the store that the flags name, and calls each with every result.
func run[In, Out any](flags storeFlags, op admin.Op[In, Out], in In, each func(Out) error) error {
	cfg, err := flags.Load()
	if err != nil {
		return err
	}
	return op.Do(cfg, in, each)
}

// runAndList prints the results of an operation, as a table or as a JSON array.
func runAndList[In, Out any](flags storeFlags, op admin.Op[In, Out], in In, table cli.Table[Out]) error {
	return table.Print(flags.JSONFlag, func(each func(Out) error) error {
		return run(flags, op, in, each)
	})
}

// runAndShow prints the single result of an operation, with show or as JSON.
func runAndShow[In, Out any](flags storeFlags, op admin.Op[In, Out], in In, show func(Out)) error {
	return run(flags, op, in, func(out Out) error {
		if flags.JSON {
			return cli.PrintJSON(out)
		}
		show(out)
		return nil
	})
}

// printLine prints a line of text or, with --json, an object with some fields.
func (f storeFlags) printLine(line string, fields map[string]any) error {
	if f.JSON {
		return cli.PrintJSON(fields)
	}
	_, err := fmt.Println(line)
	return err
}
