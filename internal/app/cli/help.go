package cli

import (
	"cmp"
	_ "embed"
	"fmt"
	"io"
	"strings"
	"text/template"

	"github.com/alecthomas/kong"

	"cmmail/internal/app/config"
)

// A Doc is what the help and the manual page say about a command.
type Doc struct {
	Summary string
	// Examples has the arguments of each example. With none, the example is the bare command.
	// A group of commands shows the examples of its members.
	Examples []string
}

func docOf(command *kong.Node) Doc {
	return command.Target.Addr().Interface().(interface{ Doc() Doc }).Doc()
}

// addSummaries copies the summary of each command to where kong's help looks for it.
func addSummaries(parser *kong.Kong) error {
	return kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		if command, ok := node.(*kong.Node); ok {
			command.Help = docOf(command).Summary
		}
		return next(nil)
	})
}

// printHelp prints kong's help, and then examples.
func (p Program) printHelp(options kong.HelpOptions, ctx *kong.Context) error {
	if err := kong.DefaultHelpPrinter(options, ctx); err != nil {
		return err
	}
	command := cmp.Or(ctx.Selected(), ctx.Model.Node)
	_, err := fmt.Fprintf(ctx.Stdout, "\nExamples:\n  %s\n", strings.Join(p.examples(command), "\n  "))
	return err
}

// examples returns whole command lines for the program, a group of commands, or one command.
func (p Program) examples(node *kong.Node) []string {
	if node.Parent == nil {
		return commandLines(node, p.Examples)
	}
	if len(node.Children) == 0 {
		return commandLines(node, docOf(node).Examples)
	}
	var lines []string
	for _, child := range node.Children {
		lines = append(lines, p.examples(child)...)
	}
	return lines
}

func commandLines(command *kong.Node, arguments []string) []string {
	if len(arguments) == 0 {
		return []string{command.FullPath()}
	}
	var lines []string
	for _, args := range arguments {
		lines = append(lines, strings.TrimSpace(command.FullPath()+" "+args))
	}
	return lines
}

//go:embed manual.tmpl
var manualTemplate string

// writeManual writes the program's manual page, in roff.
func (p Program) writeManual(w io.Writer, model *kong.Application) {
	funcs := template.FuncMap{"roff": escapeRoff, "upper": strings.ToUpper, "examples": p.examples}
	page := template.Must(template.New("").Funcs(funcs).Parse(manualTemplate))
	data := map[string]any{"Program": p, "Model": model, "Version": version, "Config": config.DefaultPath}
	_ = page.Execute(w, data) // This fails only if the reader has gone.
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`)

// escapeRoff starts with a character of no width, so that a leading dot is not read as a request.
func escapeRoff(text string) string {
	return `\&` + roffEscapes.Replace(text)
}
