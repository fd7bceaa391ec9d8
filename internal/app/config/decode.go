package config

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

// decode fills cfg from TOML, and collects the errors in the source that it returns.
//
// The library only checks the syntax. The values are assigned here, so that errors speak of
// keys and tables, and not of Go types.
func decode(path string, text []byte, cfg *Config) *source {
	s := &source{path: path, lines: map[string]int{}}
	var tree map[string]any
	if err := toml.Unmarshal(text, &tree); err != nil {
		s.errs = append(s.errs, syntaxError(path, text, err))
		return s
	}
	s.findLines(text)
	s.assignStruct("", tree, reflect.ValueOf(cfg).Elem())
	return s
}

func syntaxError(path string, text []byte, err error) error {
	number := 1
	if decodeErr, ok := errors.AsType[*toml.DecodeError](err); ok {
		number, _ = decodeErr.Position()
	}
	lines := strings.Split(string(text), "\n")
	line := lines[min(number, len(lines))-1]
	reason := strings.TrimPrefix(err.Error(), "toml: ")
	return fmt.Errorf("%s:%d: not valid TOML (%s): %s", path, number, reason, syntaxHint(line))
}

// assign stores the TOML value of a key in dst.
func (s *source) assign(key string, value any, dst reflect.Value) {
	if !s.has(key) {
		// findLines does not look inside inline tables and lists.
		s.lines[key] = s.line(key)
	}
	if text, ok := value.(string); ok && strings.ContainsRune(text, utf8.RuneError) {
		s.reject(key, "has a character in a legacy code page: save the file as UTF-8")
		return
	}
	if dst.Kind() == reflect.Pointer {
		dst.Set(reflect.New(dst.Type().Elem()))
		dst = dst.Elem()
	}
	if parser, ok := dst.Addr().Interface().(encoding.TextUnmarshaler); ok {
		if err := parser.UnmarshalText(fmt.Append(nil, value)); err != nil {
			s.reject(key, "%v", err)
		}
		return
	}

	table, isTable := value.(map[string]any)
	list, isList := value.([]any)
	switch kind := dst.Kind(); {
	case kind == reflect.Struct && isTable:
		s.assignStruct(key, table, dst)
	case kind == reflect.Map && isTable:
		s.assignMap(key, table, dst)
	case kind == reflect.Slice && isList:
		s.assignSlice(key, list, dst)
	case isScalarOfKind(value, kind):
		dst.Set(reflect.ValueOf(value).Convert(dst.Type()))
	default:
		s.reject(key, "must be %s", expectedForm(key, dst.Type()))
	}
}

func isScalarOfKind(value any, kind reflect.Kind) bool {
	switch value.(type) {
	case string:
		return kind == reflect.String
	case bool:
		return kind == reflect.Bool
	case int64:
		return kind == reflect.Int || kind == reflect.Int64
	case float64:
		return kind == reflect.Float64
	default:
		return false
	}
}

func (s *source) assignStruct(key string, table map[string]any, dst reflect.Value) {
	fields := fieldsByKey(dst.Type())
	for _, name := range slices.Sorted(maps.Keys(table)) {
		field, known := fields[name]
		if !known {
			s.reject(joinKey(key, name), "unknown key: %s", suggestKey(displayKey(key), name))
			continue
		}
		s.assign(joinKey(key, name), table[name], dst.FieldByIndex(field.Index))
	}
}

func (s *source) assignMap(key string, table map[string]any, dst reflect.Value) {
	elementType := dst.Type().Elem()
	holdsTables := elementType.Kind() == reflect.Map || isSection(elementType)

	dst.Set(reflect.MakeMap(dst.Type()))
	for _, name := range slices.Sorted(maps.Keys(table)) {
		// Without quotes, TOML reads example.org as the key "org" in the table "example".
		if _, isTable := table[name].(map[string]any); isTable && !holdsTables {
			s.reject(joinKey(key, name), `put a name with dots in quotes, like "example.org"`)
			continue
		}
		element := reflect.New(elementType).Elem()
		s.assign(joinKey(key, name), table[name], element)
		dst.SetMapIndex(reflect.ValueOf(name), element)
	}
}

func (s *source) assignSlice(key string, list []any, dst reflect.Value) {
	dst.Set(reflect.MakeSlice(dst.Type(), len(list), len(list)))
	for i, element := range list {
		s.assign(joinKey(key, strconv.Itoa(i+1)), element, dst.Index(i))
	}
}

// fieldsByKey returns the fields of a struct that a file can set.
func fieldsByKey(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for field := range t.Fields() {
		if name := field.Tag.Get("toml"); name != "" {
			fields[name] = field
		}
	}
	return fields
}

// isSection reports whether t is written as a table with fixed keys.
func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && len(fieldsByKey(t)) > 0
}
