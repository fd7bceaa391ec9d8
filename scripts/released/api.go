package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

var publicPackages = []string{
	"crypto", "esmtp", "expiry", "forward", "mta", "reply", "scheduler", "storage", "streaming",
}

// listAPI describes every exported name of the top-level packages.
func listAPI() ([]string, error) {
	list := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Export}}", "./cmd/...")
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("compiling the packages: %w", err)
	}
	exportFiles := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		exportFiles[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exportFiles[path])
	})

	var lines []string
	for _, name := range publicPackages {
		pkg, err := packages.Import("cmmail/" + name)
		if err != nil {
			return nil, fmt.Errorf("reading package %s: %w", name, err)
		}
		lines = append(lines, describePackage(pkg)...)
	}
	return lines, nil
}

func describePackage(pkg *types.Package) []string {
	var lines []string
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		path := pkg.Name() + "." + name
		switch object := object.(type) {
		case *types.Const:
			lines = append(lines, fmt.Sprintf("const %s %s = %s", path, typeName(object.Type()), object.Val().ExactString()))
		case *types.Var:
			lines = append(lines, fmt.Sprintf("var %s %s", path, typeName(object.Type())))
		case *types.Func:
			lines = append(lines, fmt.Sprintf("func %s %s", path, typeName(object.Type())))
		case *types.TypeName:
			lines = append(lines, describeType(path, object.Type())...)
		}
	}
	return lines
}

// describeType gives each field and method of a struct a line, so that more can be added.
// An interface is one line, because a new method would break its implementations.
func describeType(path string, t types.Type) []string {
	var lines []string
	if fields, isStruct := t.Underlying().(*types.Struct); isStruct {
		lines = append(describeFields(path, fields), "type "+path+" struct")
	} else {
		lines = append(lines, "type "+path+" "+typeName(t.Underlying()))
	}
	if types.Comparable(t) {
		lines = append(lines, "type "+path+" is comparable")
	}
	for receiver, receiverType := range map[string]types.Type{path: t, "*" + path: types.NewPointer(t)} {
		for method := range types.NewMethodSet(receiverType).Methods() {
			isRepeat := receiver != path && types.NewMethodSet(t).Lookup(nil, method.Obj().Name()) != nil
			if method.Obj().Exported() && !isRepeat {
				lines = append(lines, fmt.Sprintf("method %s.%s %s", receiver, method.Obj().Name(), typeName(method.Type())))
			}
		}
	}
	return lines
}

func describeFields(path string, fields *types.Struct) []string {
	var lines []string
	for i := range fields.NumFields() {
		field := fields.Field(i)
		fieldPath := path + "." + field.Name()
		if field.Exported() {
			line := fmt.Sprintf("field %s %s %s", fieldPath, typeName(field.Type()), fields.Tag(i))
			lines = append(lines, strings.TrimSpace(line))
		}
		// A program can use the exported fields of a type that it cannot name.
		inner := unexportedStruct(field.Type())
		switch {
		case inner != nil && field.Exported():
			lines = append(lines, describeFields(fieldPath, inner)...)
		case inner != nil && field.Embedded():
			lines = append(lines, describeFields(path, inner)...)
		}
	}
	return lines
}

// unexportedStruct returns the unexported struct type that t is, points to or holds, if any.
func unexportedStruct(t types.Type) *types.Struct {
	if container, ok := t.(interface{ Elem() types.Type }); ok {
		return unexportedStruct(container.Elem())
	}
	named, ok := t.(*types.Named)
	if !ok || named.Obj().Exported() {
		return nil
	}
	fields, _ := named.Underlying().(*types.Struct)
	return fields
}

var (
	internalType   = regexp.MustCompile(`cmmail/internal/[\w/]+\.\w+`)
	unexportedType = regexp.MustCompile(`cmmail/\w+\.[a-z]\w*`)
	parameterName  = regexp.MustCompile(`(\(|, )\w+ `)
)

// typeName leaves out the names that no other program can write, since those may change.
func typeName(t types.Type) string {
	if function, ok := t.(*types.Signature); ok && function.Results().Len() == 1 {
		// A single result is printed in parentheses only if it has a name.
		result := types.NewTuple(types.NewParam(token.NoPos, nil, "", function.Results().At(0).Type()))
		t = types.NewSignatureType(nil, nil, nil, function.Params(), result, function.Variadic())
	}
	name := types.TypeString(t, nil)
	name = internalType.ReplaceAllString(name, "<internal>")
	name = unexportedType.ReplaceAllString(name, "<unexported>")
	name = parameterName.ReplaceAllString(name, "$1")
	return strings.ReplaceAll(name, "cmmail/", "")
}
