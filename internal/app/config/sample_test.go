package config

import (
	"errors"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// In the sample, a default follows its "#" directly, and an example is indented by three spaces.
var (
	activeLine       = regexp.MustCompile(`(?m)^\w.*\n`)
	defaultLine      = regexp.MustCompile(`(?m)^#([\w\[])`)
	defaultOrExample = regexp.MustCompile(`(?m)^#(?:   )?([\w\[])`)
)

func TestSampleShowsTheDefaults(t *testing.T) {
	required := activeLine.FindAllString(Sample, -1)
	if len(required) != 4 {
		t.Errorf("it sets %d keys", len(required))
	}
	bare := mustLoad(t, strings.Join(required, ""))
	shown := mustLoad(t, defaultLine.ReplaceAllString(Sample, "$1"))
	if !reflect.DeepEqual(bare, shown) {
		t.Errorf("the defaults are\n%+v\nand it shows\n%+v", bare, shown)
	}
}

func TestSampleAndManualHaveEveryKey(t *testing.T) {
	sample := decode("sample", []byte(defaultOrExample.ReplaceAllString(Sample, "$1")), defaults())
	testenv.Check(t, errors.Join(sample.errs...))
	manual := string(testenv.Read(t, filepath.Join(testenv.Root(), "docs/configuration.md")))

	for _, key := range valueKeys("", reflect.TypeFor[Config]()) {
		if !sample.has(key) {
			t.Errorf("%s is not in the sample", key)
		}
		if _, name := splitKey(key); !strings.Contains(manual, name+"`") {
			t.Errorf("%s is not in the manual", key)
		}
	}
}

// valueKeys returns the keys under a section that are not sections themselves.
func valueKeys(table string, section reflect.Type) []string {
	var keys []string
	for name, field := range fieldsByKey(section) {
		key := joinKey(table, name)
		switch {
		case field.Type.Kind() == reflect.Slice && isSection(field.Type.Elem()):
			keys = append(keys, valueKeys(entryKey(key, 0), field.Type.Elem())...)
		case isSection(field.Type):
			keys = append(keys, valueKeys(key, field.Type)...)
		default:
			keys = append(keys, key)
		}
	}
	return keys
}
