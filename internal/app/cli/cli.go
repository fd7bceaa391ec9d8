// Package cli is what cmmta and cmstore share: flags, help, tables and JSON output.
package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"text/tabwriter"
	"unicode"

	"github.com/coreos/go-systemd/v22/daemon"

	"cmmail/internal/app/config"
	"cmmail/storage"
)

// ConfigFlag is the --config flag.
type ConfigFlag struct {
	Config string `short:"c" default:"${config}" placeholder:"FILE" help:"The configuration file (default: ${default})."`
}

// Load reads the file.
func (f ConfigFlag) Load() (*config.Config, error) {
	cfg, err := config.Load(f.Config)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: name the file with --config, or write one with cmmta quickstart", err)
	}
	return cfg, err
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
	// NeedsStore is for a table whose emptiness would be false comfort if there is no store.
	NeedsStore bool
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
	case err != nil && (t.NeedsStore || !errors.Is(err, storage.ErrNoStore)):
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
	return run(ctx, cfg, log, func() {
		log.Info("ready")
		_, _ = daemon.SdNotify(true, daemon.SdNotifyReady) // systemd says so if it does not hear
	})
}
