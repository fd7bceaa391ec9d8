package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
)

// listRoutes finds the HTTP routes in the source.
func listRoutes() ([]string, error) {
	var lines []string
	visit := func(path string, _ fs.DirEntry, err error) error {
		isSource := strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go")
		if err != nil || !isSource {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		lines = append(lines, describeRoutes(file)...)
		return nil
	}
	for _, dir := range []string{"streaming", "internal"} {
		if err := filepath.WalkDir(dir, visit); err != nil {
			return nil, fmt.Errorf("looking for routes: %w", err)
		}
	}
	return lines, nil
}

var (
	routePattern = regexp.MustCompile(`^([A-Z]+ )?/`)
	wildcard     = regexp.MustCompile(`\{\w+\}`)
)

// describeRoutes takes for a route each literal that is the first argument of a function whose
// name starts with "handle", or that a variable named "path" is compared with.
func describeRoutes(file *ast.File) []string {
	var lines []string
	for node := range ast.Preorder(file) {
		var candidate ast.Expr
		switch node := node.(type) {
		case *ast.CallExpr:
			if len(node.Args) > 1 && strings.HasPrefix(strings.ToLower(nameOf(node.Fun)), "handle") {
				candidate = node.Args[0]
			}
		case *ast.BinaryExpr:
			if node.Op == token.EQL && nameOf(node.X) == "path" {
				candidate = node.Y
			}
		}
		literal, ok := candidate.(*ast.BasicLit)
		if !ok {
			continue
		}
		route := strings.Trim(literal.Value, "\"`")
		if routePattern.MatchString(route) {
			lines = append(lines, "route "+wildcard.ReplaceAllString(route, "*"))
		}
	}
	return lines
}

func nameOf(expr ast.Expr) string {
	switch expr := expr.(type) {
	case *ast.Ident:
		return expr.Name
	case *ast.SelectorExpr:
		return expr.Sel.Name
	}
	return ""
}
