package cli

import (
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// complete returns what the last of some words may be completed to.
// If it returns nothing, the shell offers file names.
func complete(program *kong.Node, words []string) []string {
	if len(words) == 0 {
		words = []string{""}
	}
	partial := words[len(words)-1]

	command := program
	previous := ""
	for _, word := range words[:len(words)-1] {
		if word == "=" { // Bash splits --flag=value into three words.
			continue
		}
		command = descend(command, word)
		previous = word
	}

	return slices.DeleteFunc(choices(command, previous, partial), func(choice string) bool {
		return !strings.HasPrefix(choice, partial)
	})
}

// descend returns the subcommand that word names, or command itself if there is none.
func descend(command *kong.Node, word string) *kong.Node {
	for _, child := range command.Children {
		if child.Name == word {
			return child
		}
	}
	return command
}

// choices returns the values of the flag before the partial word, or the command's flags, or its subcommands.
func choices(command *kong.Node, previous, partial string) []string {
	flags := slices.Concat(command.AllFlags(true)...)
	for _, flag := range flags {
		if previous == "--"+flag.Name && flag.Enum != "" {
			return flag.EnumSlice()
		}
	}

	var names []string
	if strings.HasPrefix(partial, "-") {
		for _, flag := range flags {
			names = append(names, "--"+flag.Name)
		}
		return names
	}
	for _, child := range command.Children {
		names = append(names, child.Name)
	}
	return names
}
