// Package cli is what cmmta and cmstore share: flags, tables and JSON output.
package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"text/tabwriter"
	"unicode"

	"github.com/alecthomas/kong"

	"cmmail/internal/config"
	"cmmail/storage"
)

// Main runs the command that the arguments name. If that takes a context, SIGTERM
// or SIGINT ends the context, and only a second signal ends the process.
func Main(name, description string, commands any) {
	untilSignal := func() (context.Context, error) {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		context.AfterFunc(ctx, stop)
		return ctx, nil
	}
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	parsed := kong.Parse(commands, kong.Name(name), kong.Description(description), kong.ShortUsageOnError(),
		kong.BindToProvider(untilSignal), kong.ConfigureHelp(kong.HelpOptions{Compact: true}))
	if err := parsed.Run(); err != nil {
		for line := range strings.Lines(err.Error()) {
			fmt.Fprintf(os.Stderr, "%s: %s\n", name, strings.TrimSpace(line))
		}
		os.Exit(1)
	}
}

// ConfigFlag is the --config flag.
type ConfigFlag struct {
	Config string `short:"c" default:"/etc/cmmail/cmmail.toml" placeholder:"FILE" help:"The configuration file (default: ${default})."`
}

// Load reads the file.
func (f ConfigFlag) Load() (*config.Config, error) {
	return config.Load(f.Config)
}

// JSONFlag is the --json flag.
type JSONFlag struct {
	JSON bool `name:"json" help:"Print JSON, for programs."`
}

// PrintJSON prints one value.
func PrintJSON(value any) error {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(value)
}

// Printable keeps strangers' text from driving the terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return -1
		}
		return r
	}, text)
}

// A Table says how to show items to people.
type Table[T any] struct {
	Head  string // column titles, separated by tabs
	Row   func(T) string
	Empty string // what to say in place of an empty table
}

// Print shows what list yields, as a table or as a JSON array.
func (t Table[T]) Print(flag JSONFlag, list func(each func(T) error) error) error {
	out := bufio.NewWriter(os.Stdout)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	count := 0
	err := list(func(item T) error {
		count++
		if !flag.JSON {
			if count == 1 {
				fmt.Fprintln(table, t.Head)
			}
			_, err := fmt.Fprintln(table, t.Row(item))
			return err
		}
		opening := ",\n "
		if count == 1 {
			opening = "["
		}
		data, err := json.Marshal(item)
		fmt.Fprintf(out, "%s%s", opening, data)
		return err
	})
	switch {
	case err != nil && !errors.Is(err, storage.ErrNoStore):
		return errors.Join(err, table.Flush(), out.Flush())
	case flag.JSON && count == 0:
		fmt.Fprintln(out, "[]")
	case flag.JSON:
		fmt.Fprintln(out, "]")
	case count == 0:
		fmt.Fprintln(out, t.Empty)
	}
	return errors.Join(table.Flush(), out.Flush())
}

// Serve runs a server on the configuration, with its log on standard error.
func (f ConfigFlag) Serve(ctx context.Context, run func(context.Context, *config.Config, *slog.Logger, func()) error) error {
	cfg, err := f.Load()
	if err != nil {
		return err
	}
	signal.Ignore(syscall.SIGHUP) // renewal hooks send it, and certificates reload by themselves
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	return run(ctx, cfg, log, func() { log.Info("ready") })
}
