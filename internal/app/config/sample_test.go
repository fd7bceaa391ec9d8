package config

import (
	"errors"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestSampleShowsTheDefaults(t *testing.T) {
	required := strings.Join(regexp.MustCompile(`(?m)^\w.*\n`).FindAllString(Sample, -1), "")
	if n := strings.Count(required, "\n"); n != 4 {
		t.Errorf("it sets %d keys", n)
	}
	bare, shown := mustLoad(t, required), mustLoad(t, regexp.MustCompile(`(?m)^#([\w\[])`).ReplaceAllString(Sample, "$1"))
	if bare.source, shown.source = nil, nil; !reflect.DeepEqual(bare, shown) {
		t.Errorf("the defaults are\n%+v\nand it shows\n%+v", bare, shown)
	}
}

func TestSampleAndManualHaveEveryKey(t *testing.T) {
	all := regexp.MustCompile(`(?m)^#(?:   )?([\w\[])`).ReplaceAllString(Sample, "$1")
	source, manual := decode("sample", []byte(all), defaults()), string(testenv.Read(t, "../../../docs/configuration.md"))
	testenv.Check(t, errors.Join(source.errs...))
	var walk func(table string, of reflect.Type)
	walk = func(table string, of reflect.Type) {
		for field := range of.Fields() {
			switch key, kind := field.Tag.Get("toml"), field.Type; {
			case kind.Kind() == reflect.Slice && kind.Elem().Kind() == reflect.Struct && kind.Elem().Field(0).Tag != "":
				walk(table+key+".1.", kind.Elem())
			case kind.Kind() == reflect.Struct && kind.Field(0).Tag != "":
				walk(table+key+".", kind)
			case key != "" && (!source.has(table+key) || !strings.Contains(manual, key+"`")):
				t.Errorf("%s is missing", table+key)
			}
		}
	}
	walk("", reflect.TypeFor[Config]())
}
