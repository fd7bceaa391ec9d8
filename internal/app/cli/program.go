package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"cmmail/internal/app/config"
)

// version is the release. The Makefile names its packages by it.
const version = "1.0.0"

// A Program is what its help, its manual page and its completions are made from, with the tags
// of its commands. A command's "example" tag has what follows its name, with "|" between examples.
type Program struct {
	Name, Summary string
	SeeAlso       string
	Examples      []string
}

// Main runs the command that the arguments name. If that takes a context, SIGTERM
// or SIGINT ends the context, and only a second signal ends the process.
func (p Program) Main(commands any) {
	parser, args := p.parser(commands), os.Args[1:]
	switch {
	case len(args) == 0:
		args = []string{"--help"}
	case args[0] == "help":
		args = append(args[1:], "--help")
	case len(args) > 2 && (args[0] == "--config" || args[0] == "-c"): // a command's flag, put before it
		args = append(args[2:], args[0], args[1])
	case args[0] == "__complete": // for the shells' scripts
		fmt.Print(strings.Join(append(complete(parser.Model.Node, args[1:]), ""), "\n"))
		return
	case args[0] == "__manual": // for make install
		p.manual(os.Stdout, parser.Model)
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

func (p Program) parser(commands any) *kong.Kong {
	untilSignal := func() (context.Context, error) {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		context.AfterFunc(ctx, stop)
		return ctx, nil
	}
	var common struct {
		Version kong.VersionFlag `help:"Show the version."`
	}
	return kong.Must(commands, kong.Name(p.Name), kong.Description(p.Summary), kong.Embed(&common),
		kong.Vars{"config": config.DefaultPath, "version": p.Name + " " + version + revision()},
		kong.BindToProvider(untilSignal), kong.ShortUsageOnError(), kong.Help(p.help), kong.ConfigureHelp(kong.HelpOptions{Compact: true}))
}

func revision() string {
	info, _ := debug.ReadBuildInfo() // every program that is built from a module has it
	for _, setting := range info.Settings {
		if setting.Key == "vcs.revision" {
			return fmt.Sprintf(" (%.12s)", setting.Value)
		}
	}
	return ""
}

func (p Program) help(options kong.HelpOptions, ctx *kong.Context) error {
	if err := kong.DefaultHelpPrinter(options, ctx); err != nil {
		return err
	}
	_, err := fmt.Fprintf(ctx.Stdout, "\nExamples:\n  %s\n", strings.Join(p.examples(cmp.Or(ctx.Selected(), ctx.Model.Node)), "\n  "))
	return err
}

// examples returns whole command lines.
func (p Program) examples(command *kong.Node) (lines []string) {
	rests := p.Examples
	if command.Parent != nil {
		for _, child := range command.Children {
			lines = append(lines, p.examples(child)...)
		}
		if rests = strings.Split(command.Tag.Get("example"), "|"); lines != nil {
			return lines
		}
	}
	for _, rest := range rests {
		lines = append(lines, strings.TrimSpace(command.FullPath()+" "+rest))
	}
	return lines
}
