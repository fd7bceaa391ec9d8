package config

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A source knows the line of each key in a file, and collects the file's errors.
//
// Keys are dotted paths, in which an entry of an array has its number: "smtp.listen.2.role".
type source struct {
	path  string
	lines map[string]int // by key, counted from 1
	errs  []error
}

// Blame returns err with the file, line and name of the key whose value caused it.
func (c *Config) Blame(key string, err error) error {
	return c.source.errorf(key, "%v", err)
}

// Place returns the file and line of a key, as "cmmail.toml:12", or "" if the file does not set it.
func (c *Config) Place(key string) string {
	if !c.source.has(key) {
		return ""
	}
	return fmt.Sprintf("%s:%d", c.source.path, c.source.line(key))
}

// RulePlace is [Config.Place] for the first line of a rule. Rules count from 1.
func (c *Config) RulePlace(number int) string {
	return c.Place(ruleKey(number))
}

// findLines records the line of each key in text, which must be valid TOML.
func (s *source) findLines(text []byte) {
	var parser unstable.Parser
	parser.Reset(text)
	entries := map[string]int{} // how many each array of tables has had so far
	table := ""
	for parser.NextExpression() {
		expr := parser.Expression()
		switch expr.Kind {
		case unstable.KeyValue:
			s.recordKey(text, table, expr)
		case unstable.Table:
			var line int
			table, line = s.recordKey(text, "", expr)
			// [rule.header] belongs to the last [[rule]].
			if array, name := splitKey(table); entries[array] > 0 {
				table = joinKey(entryKey(array, entries[array]-1), name)
				s.lines[table] = line
			}
		case unstable.ArrayTable:
			array, line := s.recordKey(text, "", expr)
			entries[array]++
			table = joinKey(array, strconv.Itoa(entries[array]))
			s.lines[table] = line
		}
	}
}

// recordKey records the key of an expression in a table, and each table that the key passes through.
// A key keeps the line on which it first appears.
func (s *source) recordKey(text []byte, table string, expr *unstable.Node) (key string, line int) {
	key = table
	for names := expr.Key(); names.Next(); {
		name := names.Node()
		key = joinKey(key, string(name.Data))
		line = 1 + bytes.Count(text[:name.Raw.Offset], []byte("\n"))
		if !s.has(key) {
			s.lines[key] = line
		}
	}
	return key, line
}

// has reports whether the file sets a key.
func (s *source) has(key string) bool {
	return s.lines[key] > 0
}

// line returns the line of a key, or else that of the nearest table around it, or else 1.
func (s *source) line(key string) int {
	for !s.has(key) && strings.Contains(key, ".") {
		key, _ = splitKey(key)
	}
	return max(1, s.lines[key])
}

func (s *source) errorf(key, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s: %s", s.path, s.line(key), displayKey(key), fmt.Sprintf(format, args...))
}

// reject records an error in the value of a key.
func (s *source) reject(key, format string, args ...any) {
	s.errs = append(s.errs, s.errorf(key, format, args...))
}

func joinKey(table, name string) string {
	return strings.TrimPrefix(table+"."+name, ".")
}

func splitKey(key string) (table, name string) {
	dot := strings.LastIndexByte(key, '.')
	if dot < 0 {
		return "", key
	}
	return key[:dot], key[dot+1:]
}

// displayKey returns a key as the manual writes it, without the numbers of array entries.
func displayKey(key string) string {
	names := slices.DeleteFunc(strings.Split(key, "."), isNumber)
	return strings.Join(names, ".")
}

func isNumber(text string) bool {
	_, err := strconv.Atoi(text)
	return err == nil
}
