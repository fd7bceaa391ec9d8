package cli

import (
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// complete returns what the last of some words may become. With nothing, the shell offers files.
func complete(command *kong.Node, words []string) (choices []string) {
	var previous, last string
	for _, word := range words {
		if i := slices.IndexFunc(command.Children, func(child *kong.Node) bool { return child.Name == last }); i >= 0 {
			command = command.Children[i]
		}
		if last != "=" { // which bash makes a word of
			previous = last
		}
		last = word
	}
	flags := slices.Concat(command.AllFlags(true)...)
	if i := slices.IndexFunc(flags, func(f *kong.Flag) bool { return previous == "--"+f.Name && f.Enum != "" }); i >= 0 {
		choices = flags[i].EnumSlice()
	} else if strings.HasPrefix(last, "-") {
		for _, flag := range flags {
			choices = append(choices, "--"+flag.Name)
		}
	} else {
		for _, child := range command.Children {
			choices = append(choices, child.Name)
		}
	}
	return slices.DeleteFunc(choices, func(choice string) bool { return !strings.HasPrefix(choice, last) })
}
