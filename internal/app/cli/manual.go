package cli

import (
	_ "embed"
	"io"
	"strings"
	"text/template"

	"github.com/alecthomas/kong"

	"cmmail/internal/app/config"
)

//go:embed manual.tmpl
var manualText string

// manual writes the program's page, in roff.
func (p Program) manual(w io.Writer, model *kong.Application) {
	escape := strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`)
	page := template.Must(template.New("").Funcs(template.FuncMap{
		"roff":     func(text string) string { return `\&` + escape.Replace(text) },
		"upper":    strings.ToUpper,
		"examples": p.examples,
	}).Parse(manualText))
	// It fails only if nobody reads.
	_ = page.Execute(w, map[string]any{"Program": p, "Model": model, "Version": version, "Config": config.DefaultPath})
}
