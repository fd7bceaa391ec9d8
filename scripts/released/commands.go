package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// listCommands builds both programs, and asks them for their commands, arguments and flags.
func listCommands() ([]string, error) {
	dir, err := os.MkdirTemp("", "cmmail-released-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	out, err := exec.Command("go", "build", "-ldflags=-w", "-o", dir+"/", "./cmd/...").CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("building the programs: %w\n%s", err, out)
	}
	var lines []string
	for _, program := range []string{"cmmta", "cmstore"} {
		described, err := describeCommand(filepath.Join(dir, program), nil)
		if err != nil {
			return nil, err
		}
		lines = append(lines, described...)
	}
	return lines, nil
}

func describeCommand(program string, words []string) ([]string, error) {
	name := strings.Join(append([]string{filepath.Base(program)}, words...), " ")
	help, err := exec.Command(program, slices.Concat(words, []string{"--help"})...).Output()
	if err != nil {
		return nil, fmt.Errorf("%s --help: %w", name, err)
	}
	lines := describeHelp(name, string(help))

	children, err := exec.Command(program, slices.Concat([]string{"__complete"}, words, []string{""})...).Output()
	if err != nil {
		return nil, fmt.Errorf("listing the commands of %s: %w", name, err)
	}
	for _, child := range strings.Fields(string(children)) {
		described, err := describeCommand(program, slices.Concat(words, []string{child}))
		if err != nil {
			return nil, err
		}
		lines = append(lines, described...)
	}
	return lines, nil
}

var (
	argumentInUsage = regexp.MustCompile(`(\[?)<[\w-]+>`)
	flagInHelp      = regexp.MustCompile(`(?m)^ {2,6}(?:(-\w), )?(--[\w-]+=?)`)
)

// describeHelp reads a command's help. A flag that takes a value ends in "=".
func describeHelp(name, help string) []string {
	lines := []string{"command " + name}
	usage, _, _ := strings.Cut(help, "\n")
	for i, match := range argumentInUsage.FindAllStringSubmatch(usage, -1) {
		argument := fmt.Sprintf("command %s: argument %d", name, i+1)
		lines = append(lines, argument)
		if match[1] != "" {
			lines = append(lines, argument+" is optional")
		}
	}
	for _, match := range flagInHelp.FindAllStringSubmatch(help, -1) {
		for _, flag := range match[1:] {
			if flag != "" {
				lines = append(lines, "command "+name+": "+flag)
			}
		}
	}
	return lines
}
