package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// syntaxHint guesses how to fix a line that is not valid TOML.
func syntaxHint(line string) string {
	switch {
	case strings.ContainsAny(line, "“”‘’„"):
		return `use straight quotes (")`
	case strings.ContainsAny(line, "\u00a0\u200b\u202f"):
		return "replace the no-break or invisible space by an ordinary one"
	case strings.Contains(line, `\`):
		return "put text with a backslash in single quotes"
	default:
		return `write each key once, as key = "value"`
	}
}

// expectedForm says how a key of type t is written.
func expectedForm(key string, t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "text in quotes"
	case reflect.Bool:
		return "true or false, without quotes"
	case reflect.Int:
		return "a whole number, without quotes"
	case reflect.Slice:
		if isSection(t.Elem()) {
			return "one or more tables, each headed [[" + displayKey(key) + "]]"
		}
		return `a list, like ["a", "b"]`
	default:
		return "a table, headed [" + displayKey(key) + "]"
	}
}

// suggestKey names the known key that is nearest to an unknown one. It may belong to another table.
func suggestKey(table, name string) string {
	nearest := slices.MinFunc(knownKeys("", reflect.TypeFor[Config]()), func(a, b string) int {
		return keyDistance(table, name, a) - keyDistance(table, name, b)
	})
	nearestTable, nearestName := splitKey(nearest)
	switch nearestTable {
	case table:
		return fmt.Sprintf("did you mean %q?", nearestName)
	case "":
		return fmt.Sprintf("did you mean %q, which goes above the first table?", nearestName)
	default:
		return fmt.Sprintf("did you mean %q, which goes under [%s]?", nearestName, nearestTable)
	}
}

// keyDistance counts the wrong table as worse than one wrong letter, and better than two.
func keyDistance(table, name, knownKey string) int {
	const (
		wrongLetter = 2
		wrongTable  = 3
	)
	knownTable, knownName := splitKey(knownKey)
	distance := wrongLetter * levenshtein.ComputeDistance(strings.ToLower(name), knownName)
	if knownTable != table {
		distance += wrongTable
	}
	return distance
}

// knownKeys returns all keys under a table of type t, sorted.
func knownKeys(table string, t reflect.Type) []string {
	if t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if !isSection(t) {
		return nil
	}
	var keys []string
	for name, field := range fieldsByKey(t) {
		key := joinKey(table, name)
		keys = append(keys, key)
		keys = append(keys, knownKeys(key, field.Type)...)
	}
	slices.Sort(keys)
	return keys
}
