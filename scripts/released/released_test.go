package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"testing"

	"cmmail/internal/testenv"
)

func describeSource(t *testing.T, source string) []string {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", "package p\n"+source, 0)
	testenv.Check(t, err)
	pkg, err := new(types.Config).Check("cmmail/p", files, []*ast.File{file}, nil)
	testenv.Check(t, err)
	return slices.Sorted(slices.Values(describePackage(pkg)))
}

func TestWhichChangesBreakAProgram(t *testing.T) {
	for _, c := range []struct {
		before, after string
		breaks        bool
	}{
		{"func F(a int) {}", "func F(b int) {}", false},
		{"func F() (n int) { return }", "func F() int { return 0 }", false},
		{"func F(a int) {}", "func F(a int64) {}", true},
		{"func F() {}", "func f() {}", true},
		{"const C = 1", "const C = 2", true},
		{"type T struct{ A int }", "type T struct{ A, B int }", false},
		{"type T struct{ A int }", "type T struct{ A int; b []int }", true},
		{"type T struct{ A int `json:\"a\"` }", "type T struct{ A int `json:\"b\"` }", true},
		{"type I interface{ A() }", "type I interface{ A(); B() }", true},
		{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", true},
		{"type T struct{ A []u }; type u struct{ X int }", "type T struct{ A []v }; type v struct{ X int }", false},
		{"type T struct{ A []u }; type u struct{ X int }", "type T struct{ A []u }; type u struct{ Y int }", true},
	} {
		gone := missing(describeSource(t, c.before), describeSource(t, c.after))
		if (len(gone) > 0) != c.breaks {
			t.Errorf("from %q to %q, these are gone: %q", c.before, c.after, gone)
		}
	}
}

func TestOnlyARouteThatIsServedCounts(t *testing.T) {
	source := `package p
		func f() {
			mux.Handle("GET /a/{id}", h)
			if path == "/b" || pattern == "GET /c" {}
		}`
	file, err := parser.ParseFile(token.NewFileSet(), "p.go", source, 0)
	testenv.Check(t, err)
	if got := describeRoutes(file); !slices.Equal(got, []string{"route GET /a/*", "route /b"}) {
		t.Errorf("got %q", got)
	}
}
