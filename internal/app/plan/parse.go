package plan

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"strings"

	"cmmail/scheduler"
)

// A problemFile is a problem as it is written. Its pointers tell a field that is missing from one that is 0.
type problemFile struct {
	scheduler.Problem
	Buffer  *int64       `json:"buffer_bytes"`
	Objects []fileObject `json:"objects"`
}

// A fileObject has either a deadline and layers, or units.
type fileObject struct {
	scheduler.Object
	Deadline *float64   `json:"deadline_s"`
	Units    []fileUnit `json:"units"`
}

// A fileUnit stands for an object of one layer.
type fileUnit struct {
	Deadline *float64 `json:"deadline_s"`
	Bytes    *int64   `json:"bytes"`
}

func (o fileObject) isValid() bool {
	if o.Units != nil {
		return o.Deadline == nil && o.Layers == nil
	}
	return o.Deadline != nil
}

func (u fileUnit) isValid() bool {
	return u.Deadline != nil && u.Bytes != nil && *u.Deadline >= 0 && *u.Bytes >= 0
}

// zeroFraction matches the end of a number such as 1321.0. Spreadsheets and Python write whole numbers so, but
// encoding/json does not accept that for an integer.
var zeroFraction = regexp.MustCompile(`(\d)\.0+([\s,\]}])`)

func parseProblem(text []byte) (scheduler.Problem, error) {
	text = zeroFraction.ReplaceAll(text, []byte("$1$2"))
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields() // A misspelled buffer_bytes would otherwise give a wrong plan.
	var file problemFile
	if err := decoder.Decode(&file); err != nil {
		return scheduler.Problem{}, explainJSONError(err, text)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return scheduler.Problem{}, errors.New("more follows the problem: a file holds one")
	}

	p := file.Problem
	if file.Buffer != nil {
		if *file.Buffer == 0 {
			return scheduler.Problem{}, errors.New("buffer_bytes is 0: leave it out for no limit")
		}
		p.Buffer = *file.Buffer
	}
	objects, err := convertObjects(file.Objects)
	if err != nil {
		return scheduler.Problem{}, err
	}
	p.Objects = objects
	return p, nil
}

func convertObjects(written []fileObject) ([]scheduler.Object, error) {
	var objects []scheduler.Object
	for i, o := range written {
		if !o.isValid() {
			return nil, fmt.Errorf("objects[%d] needs either deadline_s and layers, or units", i)
		}
		if o.Deadline != nil {
			objects = append(objects, scheduler.Object{Deadline: *o.Deadline, End: o.End, Layers: o.Layers})
		}
		for j, unit := range o.Units {
			if !unit.isValid() {
				return nil, fmt.Errorf(
					"objects[%d]: units[%d] needs deadline_s and bytes, neither of them negative", i, j)
			}
			objects = append(objects, scheduler.Object{Deadline: *unit.Deadline, Layers: []int64{*unit.Bytes}})
		}
	}
	return objects, nil
}

// kindNames describe Go's types in the terms of JSON.
var kindNames = map[reflect.Kind]string{
	reflect.Int64:   "a whole number",
	reflect.Float64: "a number",
	reflect.String:  "text",
	reflect.Slice:   "a list",
	reflect.Struct:  "an object",
}

// explainJSONError rewords an error from decoding text, with a line number and without the names of Go's types.
func explainJSONError(err error, text []byte) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d is not valid JSON: %w", lineAt(text, syntax.Offset), err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		key := mismatch.Field[strings.LastIndexByte(mismatch.Field, '.')+1:]
		return fmt.Errorf("line %d: %s has %s where %s belongs",
			lineAt(text, mismatch.Offset), cmp.Or(key, "the file"), mismatch.Value, kindNames[mismatch.Type.Kind()])
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the JSON is empty or cut short")
	}
	// What is left is an unknown field, for which encoding/json has no type of error.
	return fmt.Errorf("%s: a problem has bandwidth_bps, startup_s, quality, buffer_bytes and objects",
		strings.TrimPrefix(err.Error(), "json: "))
}

// lineAt returns the number of the line that an offset is in.
func lineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n"))
}
