package main

import (
	"reflect"

	"cmmail/internal/app/config"
)

// listSettings names every key of the configuration file.
func listSettings() ([]string, error) {
	return describeSettings("", reflect.TypeFor[config.Config]()), nil
}

func describeSettings(prefix string, section reflect.Type) []string {
	for section.Kind() == reflect.Slice || section.Kind() == reflect.Map || section.Kind() == reflect.Pointer {
		section = section.Elem()
	}
	if section.Kind() != reflect.Struct {
		return nil
	}
	var lines []string
	for field := range section.Fields() {
		key := field.Tag.Get("toml")
		if key == "" {
			continue
		}
		lines = append(lines, "setting "+prefix+key)
		lines = append(lines, describeSettings(prefix+key+".", field.Type)...)
	}
	return lines
}
