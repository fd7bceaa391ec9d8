// Package cli is what cmmta and cmstore share: parsing the command line, help, completion,
// the manual page, and output as tables or JSON. A command's main function calls [Program.Main].
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"cmmail/internal/app/config"
)

// version is the release. The Makefile names its packages by it.
const version = "1.0.0"

// A Program has what the help and the manual page say about a program as a whole.
type Program struct {
	Name     string
	Summary  string
	SeeAlso  string   // the name of another manual page
	Examples []string // each without the program's name
}

// Main runs the command that the arguments name, and exits if that fails.
//
// commands points to a struct in kong's notation. Every command in it must have a method that returns
// its [Doc]. If a command's Run method takes a context, SIGTERM or SIGINT ends that context, and only
// a second signal ends the process.
func (p Program) Main(commands any) {
	parser := p.newParser(commands)
	args := normalizeArgs(os.Args[1:])

	// These two are hidden. The shells' completion scripts call the first, and "make install" the second.
	switch args[0] {
	case "__complete":
		for _, choice := range complete(parser.Model.Node, args[1:]) {
			fmt.Println(choice)
		}
		return
	case "__manual":
		p.writeManual(os.Stdout, parser.Model)
		return
	}

	parsed, err := parser.Parse(args)
	parser.FatalIfErrorf(err)
	if err := parsed.Run(); err != nil {
		for line := range strings.Lines(err.Error()) {
			fmt.Fprintf(os.Stderr, "%s: %s\n", p.Name, strings.TrimSpace(line))
		}
		os.Exit(1)
	}
}

// normalizeArgs rewrites the forms that people expect to work into those that kong knows.
// The result is never empty.
func normalizeArgs(args []string) []string {
	switch {
	case len(args) == 0:
		return []string{"--help"}
	case args[0] == "help":
		return slices.Concat(args[1:], []string{"--help"})
	case len(args) > 2 && (args[0] == "--config" || args[0] == "-c"):
		// The flag belongs to the command, so it has to come after it.
		return slices.Concat(args[2:], args[:2])
	default:
		return args
	}
}

func (p Program) newParser(commands any) *kong.Kong {
	var commonFlags struct {
		Version kong.VersionFlag `help:"Show the version."`
	}
	return kong.Must(commands,
		kong.Name(p.Name),
		kong.Description(p.Summary),
		kong.Embed(&commonFlags),
		kong.Vars{"config": config.DefaultPath, "version": p.Name + " " + version + revision()},
		kong.BindToProvider(contextUntilSignal),
		kong.PostBuild(addSummaries),
		kong.PostBuild(acceptAnyCase),
		kong.Help(p.printHelp),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.ShortUsageOnError(),
	)
}

// contextUntilSignal returns a context that the first SIGINT or SIGTERM ends. After that, the signals
// have their usual effect again.
func contextUntilSignal() (context.Context, error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, nil
}

// revision returns the commit that the program was built from, in brackets, or "" if it is unknown.
func revision() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, setting := range info.Settings {
		if setting.Key == "vcs.revision" {
			return fmt.Sprintf(" (%.12s)", setting.Value)
		}
	}
	return ""
}
