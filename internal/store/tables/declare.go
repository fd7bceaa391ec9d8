package tables

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"cmmail/internal/store/catalog"
)

// Sealed is a secret that is encrypted under the server key. It is a struct so that it cannot be
// assigned to a field of plain bytes, where key rotation would not find it. In JSON it is its
// ciphertext alone, or null if there is no secret.
type Sealed struct {
	Ciphertext []byte
}

// MarshalJSON implements [json.Marshaler].
func (s Sealed) MarshalJSON() ([]byte, error) {
	return json.Marshal(s.Ciphertext)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Sealed) UnmarshalJSON(data []byte) error {
	return json.Unmarshal(data, &s.Ciphertext)
}

// A Declaration is what the store must know of a table to migrate it and to rotate its key.
//
// All are made in this package, and not beside their records, because a program that imports
// only package storage must still move every table and re-encrypt every secret.
type Declaration struct {
	Name string
	// Secrets are the JSON names of the fields that have the type [Sealed].
	Secrets []string
	// Transient marks a table of work in progress. A migration or a restore starts it empty.
	Transient bool
}

var declared []Declaration

func declare(name string, secrets ...string) Declaration {
	d := Declaration{Name: name, Secrets: secrets}
	declared = append(declared, d)
	return d
}

func declareTransient(name string) Declaration {
	d := Declaration{Name: name, Transient: true}
	declared = append(declared, d)
	return d
}

// All returns every table and index that is declared.
func All() []Declaration {
	return slices.Clone(declared)
}

// Index returns a declared index.
func Index(d Declaration) catalog.Index {
	return catalog.Index(d.Name)
}

// Of returns a declared table whose records have the type T. It is meant for a package-level
// variable. It panics if the secrets in T are not the declared ones, so a program in which
// key rotation would miss a secret does not start.
func Of[T any](d Declaration) catalog.Table[T] {
	found := secretsIn(reflect.TypeFor[T](), nil)
	if !slices.Equal(found, d.Secrets) {
		panic(fmt.Sprintf("table %s declares the secrets %q, but its records have %q", d.Name, d.Secrets, found))
	}
	return catalog.Table[T](d.Name)
}

// secretsIn returns the JSON paths of the [Sealed] values in a type. Key rotation reaches only a
// record's own fields, so a deeper secret gets a path with brackets, which no table declares.
func secretsIn(t reflect.Type, parents []reflect.Type) []string {
	if t == reflect.TypeFor[Sealed]() {
		return []string{""}
	}
	if slices.Contains(parents, t) {
		return nil
	}
	parents = append(parents, t)

	switch t.Kind() {
	case reflect.Pointer:
		return secretsIn(t.Elem(), parents)
	case reflect.Slice, reflect.Array, reflect.Map:
		var paths []string
		for _, path := range secretsIn(t.Elem(), parents) {
			paths = append(paths, "["+path+"]")
		}
		return paths
	case reflect.Struct:
		return secretsInStruct(t, parents)
	}
	return nil
}

func secretsInStruct(t reflect.Type, parents []reflect.Type) []string {
	var paths []string
	for field := range t.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		for _, path := range secretsIn(field.Type, parents) {
			switch {
			case field.Anonymous && name == "":
				paths = append(paths, path)
			case path == "":
				paths = append(paths, name)
			default:
				paths = append(paths, name+"["+path+"]")
			}
		}
	}
	return paths
}
