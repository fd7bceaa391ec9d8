// Package plan reads a scheduling problem from JSON, solves it, and draws the answer.
package plan

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"cmmail/internal/text/textfile"
	"cmmail/scheduler"
)

// An Answer has the fields that its method gives.
type Answer struct {
	Layers    []int     `json:"layers,omitempty"`
	Fractions []float64 `json:"fractions,omitempty"`
	Qualities []float64 `json:"qualities,omitempty"`
	Worst     *float64  `json:"worst_quality,omitempty"`
	Total     *float64  `json:"total_quality,omitempty"`
	Startup   *float64  `json:"startup_s,omitempty"`
	Bandwidth *float64  `json:"bandwidth_bps,omitempty"`
	Buffer    *float64  `json:"least_buffer_bytes,omitempty"`

	problem scheduler.Problem
}

// file is a problem as it is written. An object has either a deadline and layers, or
// units, each of which is an object of one layer.
type file struct {
	scheduler.Problem
	Buffer  *int64 `json:"buffer_bytes"`
	Objects []struct {
		scheduler.Object
		Deadline *float64 `json:"deadline_s"`
		Units    []struct {
			Deadline *float64 `json:"deadline_s"`
			Bytes    *int64   `json:"bytes"`
		} `json:"units"`
	} `json:"objects"`
}

// Solve answers the problem in a file's content.
func Solve(method string, content []byte) (*Answer, error) {
	p, err := read(textfile.Decode(content))
	if err != nil {
		return nil, err
	}
	a := &Answer{problem: p}
	var number float64
	switch method {
	case "max-min":
		a.Layers, err = scheduler.MaxMin(p)
	case "total":
		a.Layers, err = scheduler.Total(p)
	case "progressive":
		a.Layers, a.Qualities, err = scheduler.Progressive(p)
	case "continuous":
		a.Fractions, err = scheduler.Continuous(p)
		a.Qualities = a.Fractions
	case "min-startup":
		var s scheduler.Schedule
		if _, err = scheduler.EarliestStart(p); err == nil { // which also minds a limited buffer
			s, err = scheduler.FullSched(baseUnits(p), p.Bandwidth)
		}
		number, a.Buffer = s.Startup(), new(math.Ceil(max(0, s.BufferBound()-1e-6)))
		a.Startup = &number
	case "min-bandwidth":
		p.Bandwidth = 1 // which is to be found
		if p.Buffer > 0 {
			err = errors.New("the least bandwidth is found for an unlimited buffer only: leave out buffer_bytes")
		} else if _, err = scheduler.EarliestStart(p); err == nil {
			number, err = scheduler.MinC(baseUnits(p), p.Startup)
		}
		a.Bandwidth = &number
	default:
		err = fmt.Errorf("there is no method %q", method)
	}
	if err != nil {
		return nil, err
	}
	if math.IsInf(number, 0) {
		return nil, errors.New("the answer is too large to be written: check bandwidth_bps, startup_s and the deadlines")
	}
	if a.Layers != nil && a.Qualities == nil {
		a.Qualities = p.Qualities(a.Layers)
	}
	if a.Qualities != nil {
		a.Worst, a.Total = new(slices.Min(a.Qualities)), new(float64)
		for _, q := range a.Qualities {
			*a.Total += q
		}
	}
	return a, nil
}

// baseUnits takes each base layer for an object of one unit.
func baseUnits(p scheduler.Problem) (objects [][]scheduler.Unit) {
	for _, o := range p.Objects {
		objects = append(objects, []scheduler.Unit{{Deadline: o.Deadline, Bytes: o.Layers[0]}})
	}
	return objects
}

// Spreadsheets and Python write 1321.0, which encoding/json takes for no whole number.
var wholeWithPoint = regexp.MustCompile(`(\d)\.0+([\s,\]}])`)

func read(text []byte) (scheduler.Problem, error) {
	var f file
	text = wholeWithPoint.ReplaceAll(text, []byte("$1$2"))
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields() // a misspelt buffer_bytes would give a wrong plan
	if err := decoder.Decode(&f); err != nil {
		return scheduler.Problem{}, explain(err, text)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return scheduler.Problem{}, errors.New("more follows the problem: a file holds one")
	}
	p := f.Problem
	if f.Buffer != nil {
		if p.Buffer = *f.Buffer; p.Buffer == 0 {
			return p, errors.New("buffer_bytes is 0: leave it out for no limit")
		}
	}
	for i, o := range f.Objects {
		if (o.Deadline == nil) == (o.Units == nil) || (o.Units != nil && o.Layers != nil) {
			return p, fmt.Errorf("objects[%d] needs either deadline_s and layers, or units", i)
		}
		if o.Deadline != nil {
			p.Objects = append(p.Objects, scheduler.Object{Deadline: *o.Deadline, End: o.End, Layers: o.Layers})
		}
		for j, unit := range o.Units {
			if unit.Deadline == nil || unit.Bytes == nil || *unit.Deadline < 0 || *unit.Bytes < 0 {
				return p, fmt.Errorf("objects[%d]: units[%d] needs deadline_s and bytes, neither of them negative", i, j)
			}
			p.Objects = append(p.Objects, scheduler.Object{Deadline: *unit.Deadline, Layers: []int64{*unit.Bytes}})
		}
	}
	return p, nil
}

// explain words an error of encoding/json without Go's types.
func explain(err error, text []byte) error {
	line := func(offset int64) int { return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n")) }
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d is not valid JSON: %w", line(syntax.Offset), err)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		wanted := map[reflect.Kind]string{
			reflect.Int64: "a whole number", reflect.Float64: "a number", reflect.String: "text", reflect.Slice: "a list", reflect.Struct: "an object",
		}
		name := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
		return fmt.Errorf("line %d: %s has %s where %s belongs", line(wrong.Offset), cmp.Or(name, "the file"), wrong.Value, wanted[wrong.Type.Kind()])
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the JSON is empty or cut short")
	}
	return fmt.Errorf("%s: a problem has bandwidth_bps, startup_s, quality, buffer_bytes and objects", strings.TrimPrefix(err.Error(), "json: "))
}
