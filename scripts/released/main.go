// Command released checks that this checkout still offers everything that has been released:
// exported names, commands and flags, settings, and HTTP routes. "make lint" runs it.
//
// released.txt lists those, one on a line. A line may be added, and is never changed or removed.
// With -write, the command adds what the checkout has gained, which is a step of making a release.
package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

const listFile = "scripts/released/released.txt"

func main() {
	write := flag.Bool("write", false, "add to the list what this checkout has gained")
	flag.Parse()
	if err := run(*write); err != nil {
		fmt.Fprintln(os.Stderr, "released:", err)
		os.Exit(1)
	}
}

func run(write bool) error {
	text, err := os.ReadFile(listFile)
	if err != nil {
		return fmt.Errorf("run this from the root of the checkout: %w", err)
	}
	released := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })

	var offered []string
	for _, list := range []func() ([]string, error){listAPI, listCommands, listSettings, listRoutes} {
		lines, err := list()
		if err != nil {
			return err
		}
		offered = append(offered, lines...)
	}
	slices.Sort(offered)
	offered = slices.Compact(offered)

	if gone := missing(released, offered); len(gone) > 0 {
		return fmt.Errorf("these were released, and are now gone or changed:\n  %s", strings.Join(gone, "\n  "))
	}
	if write {
		return os.WriteFile(listFile, []byte(strings.Join(offered, "\n")+"\n"), 0o644)
	}
	return nil
}

// missing returns the released lines that are not among the offered ones, which must be sorted.
func missing(released, offered []string) []string {
	var gone []string
	for _, line := range released {
		if _, found := slices.BinarySearch(offered, line); !found {
			gone = append(gone, line)
		}
	}
	return gone
}
