package config

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// A source is the text of a config file, and what is wrong with it.
type source struct {
	path string
	// lines has each key's line. In a key, an entry of an array of tables is its number.
	lines map[string]int
	errs  []error
}

// decode fills cfg from TOML. The library checks the syntax; values are assigned
// here, so that each complaint is in the words of the file and not of Go.
func decode(path string, text []byte, cfg *Config) *source {
	s := &source{path: path, lines: map[string]int{}}
	var tree map[string]any
	if err := toml.Unmarshal(text, &tree); err != nil {
		line := 1
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ = syntax.Position()
		}
		s.errs = append(s.errs, fmt.Errorf("%s:%d: not valid TOML (%s): %s", path, line, strings.TrimPrefix(err.Error(), "toml: "), syntaxHint(text, line)))
		return s
	}
	s.findLines(text)
	s.assign("", tree, reflect.ValueOf(cfg).Elem())
	return s
}

func syntaxHint(text []byte, line int) string {
	lines := strings.Split(string(text), "\n")
	switch culprit := lines[min(line, len(lines))-1]; {
	case strings.ContainsAny(culprit, "“”‘’„"):
		return `use straight quotes (")`
	case strings.ContainsAny(culprit, "\u00a0\u200b\u202f"):
		return "replace the no-break or invisible space by an ordinary one"
	case strings.Contains(culprit, `\`):
		return "put text with a backslash in single quotes"
	}
	return `write each key once, as key = "value"`
}

func (s *source) findLines(text []byte) {
	var p unstable.Parser
	entries := map[string]int{}
	table := ""
	for p.Reset(text); p.NextExpression(); {
		expr := p.Expression()
		key := ""
		if expr.Kind == unstable.KeyValue {
			key = table
		}
		line := 0
		for names := expr.Key(); names.Next(); {
			key = join(key, string(names.Node().Data))
			line = 1 + bytes.Count(text[:names.Node().Raw.Offset], []byte("\n"))
			if !s.has(key) {
				s.lines[key] = line
			}
		}
		switch expr.Kind {
		case unstable.Table:
			table = key
		case unstable.ArrayTable:
			entries[key]++
			table = join(key, strconv.Itoa(entries[key]))
			s.lines[table] = line
		}
	}
}

func join(table, name string) string {
	return strings.TrimPrefix(table+"."+name, ".")
}

func (s *source) has(key string) bool {
	return s.lines[key] > 0
}

// line returns the line of a key, or of the nearest table around it.
func (s *source) line(key string) int {
	for !s.has(key) && strings.Contains(key, ".") {
		key = key[:strings.LastIndexByte(key, '.')]
	}
	return max(1, s.lines[key])
}

func (s *source) errorf(key, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s: %s", s.path, s.line(key), spoken(key), fmt.Sprintf(format, args...))
}

func (s *source) complain(key, format string, args ...any) {
	s.errs = append(s.errs, s.errorf(key, format, args...))
}

// spoken returns a key without the numbers of array entries.
func spoken(key string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(key, "."), func(name string) bool {
		_, err := strconv.Atoi(name)
		return err == nil
	}), ".")
}

func (s *source) assign(key string, value any, dst reflect.Value) {
	if s.lines[key] == 0 && key != "" {
		s.lines[key] = s.line(key) // inside an inline table
	}
	if text, _ := value.(string); strings.ContainsRune(text, utf8.RuneError) {
		s.complain(key, "has a character in a legacy code page: save the file as UTF-8")
		return
	}
	table, isTable := value.(map[string]any)
	list, isList := value.([]any)
	if parser, ok := dst.Addr().Interface().(encoding.TextUnmarshaler); ok {
		if err := parser.UnmarshalText(fmt.Append(nil, value)); err != nil {
			s.complain(key, "%v", err)
		}
		return
	}
	switch kind := dst.Kind(); {
	case kind == reflect.Struct && isTable:
		s.assignFields(key, table, dst)
	case kind == reflect.Map && isTable:
		dst.Set(reflect.MakeMap(dst.Type()))
		for _, name := range slices.Sorted(maps.Keys(table)) {
			if _, nested := table[name].(map[string]any); nested && dst.Type().Elem().Kind() != reflect.Map && !isSection(dst.Type().Elem()) {
				s.complain(join(key, name), "put a name with dots in quotes, like \"example.org\"")
				continue
			}
			element := reflect.New(dst.Type().Elem()).Elem()
			s.assign(join(key, name), table[name], element)
			dst.SetMapIndex(reflect.ValueOf(name), element)
		}
	case kind == reflect.Slice && isList:
		dst.Set(reflect.MakeSlice(dst.Type(), len(list), len(list)))
		for i, element := range list {
			s.assign(join(key, strconv.Itoa(i+1)), element, dst.Index(i))
		}
	case kind == reflect.ValueOf(value).Kind() || (kind == reflect.Int && reflect.ValueOf(value).CanInt()):
		if kind != reflect.Struct {
			dst.Set(reflect.ValueOf(value).Convert(dst.Type()))
			return
		}
		fallthrough
	default:
		s.complain(key, "must be %s", describe(key, dst.Type()))
	}
}

func (s *source) assignFields(key string, table map[string]any, dst reflect.Value) {
	fields := fieldsOf(dst.Type())
	for _, name := range slices.Sorted(maps.Keys(table)) {
		if field, known := fields[name]; known {
			s.assign(join(key, name), table[name], dst.FieldByIndex(field.Index))
		} else {
			s.complain(join(key, name), "unknown key: %s", suggest(spoken(key), name))
		}
	}
}

func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for field := range t.Fields() {
		if name := field.Tag.Get("toml"); name != "" {
			fields[name] = field
		}
	}
	return fields
}

// isSection reports whether t is written as a table with keys of ours.
func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && len(fieldsOf(t)) > 0
}

func describe(key string, t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "text in quotes"
	case reflect.Bool:
		return "true or false, without quotes"
	case reflect.Int:
		return "a whole number, without quotes"
	case reflect.Slice:
		if isSection(t.Elem()) {
			return "one or more tables, each headed [[" + spoken(key) + "]]"
		}
		return `a list, like ["a", "b"]`
	}
	return "a table, headed [" + spoken(key) + "]"
}

// knownKeys lists the keys under a type.
func knownKeys(table string, t reflect.Type) (keys []string) {
	if t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if !isSection(t) {
		return nil
	}
	for name, field := range fieldsOf(t) {
		keys = append(append(keys, join(table, name)), knownKeys(join(table, name), field.Type)...)
	}
	slices.Sort(keys)
	return keys
}

// suggest names the nearest known key, which may belong to another table.
func suggest(table, name string) string {
	split := func(key string) (table, name string) {
		i := strings.LastIndexByte(key, '.')
		return key[:max(i, 0)], key[i+1:]
	}
	distance := func(key string) int {
		keyTable, keyName := split(key)
		d := 2 * levenshtein.ComputeDistance(strings.ToLower(name), keyName)
		if keyTable != table {
			d += 3
		}
		return d
	}
	nearest := slices.MinFunc(knownKeys("", reflect.TypeFor[Config]()), func(a, b string) int { return distance(a) - distance(b) })
	switch home, known := split(nearest); home {
	case table:
		return fmt.Sprintf("did you mean %q?", known)
	case "":
		return fmt.Sprintf("did you mean %q, which goes above the first table?", known)
	default:
		return fmt.Sprintf("did you mean %q, which goes under [%s]?", known, home)
	}
}
