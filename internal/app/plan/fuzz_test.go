package plan

import (
	"encoding/json"
	"io"
	"testing"
)

var methods = []string{"max-min", "total", "progressive", "continuous", "min-startup", "min-bandwidth"}

var seedProblems = []string{
	twoObjects,
	`{"bandwidth_bps": 80, "startup_s": 2, "buffer_bytes": 9, "quality": "layers",
	  "objects": [{"deadline_s": 1, "layers": [0, 9]}, {"units": [{"deadline_s": 3, "bytes": 4}]}]}`,
	`{"bandwidth_bps": 8,
	  "objects": [{"deadline_s": 0, "end_s": 9, "layers": [1, 3]}, {"deadline_s": 0, "end_s": 1e-320, "layers": [0]}]}`,
	`{"bandwidth_bps": 1e-320, "objects": [{"deadline_s": 1, "end_s": 2, "layers": [1]}]}`,
	`{"bandwidth_bps": 1e15, "startup_s": 1e-320,
	  "objects": [{"deadline_s": 0, "end_s": 1e9, "layers": [1000000000000000, 0]}]}`,
}

// FuzzSolve checks that every file gets either an error, or an answer that can be printed and drawn.
func FuzzSolve(f *testing.F) {
	for method := range methods {
		for _, problem := range seedProblems {
			f.Add(uint8(method), []byte(problem))
		}
	}
	f.Fuzz(func(t *testing.T, method uint8, problem []byte) {
		answer, err := Solve(methods[int(method)%len(methods)], problem)
		if err != nil {
			return
		}
		if _, err := json.Marshal(answer); err != nil {
			t.Fatal(err)
		}
		for i, quality := range answer.Qualities {
			if inRange := quality >= 0 && quality <= 1+1e-9; !inRange {
				t.Fatalf("object %d has the quality %v", i, quality)
			}
		}
		answer.Chart(io.Discard)
	})
}
