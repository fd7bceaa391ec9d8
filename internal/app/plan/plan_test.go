package plan

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func numbers(value any) []float64 {
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	}
	var all []float64
	for _, x := range list {
		if number, ok := x.(float64); ok {
			all = append(all, number)
		}
	}
	return all
}

func TestKnownAnswers(t *testing.T) {
	var cases []struct {
		Name, Method string
		Problem      json.RawMessage
		Expect       map[string]any
	}
	if err := json.Unmarshal(testenv.Read(t, testenv.Corpus(t, "../vectors/plans.json")[0]), &cases); err != nil || len(cases) == 0 {
		t.Fatal(err)
	}
	for _, c := range cases {
		answer, err := Solve(c.Method, c.Problem)
		var got map[string]any
		printed, _ := json.Marshal(answer)
		json.Unmarshal(printed, &got)
		for field, want := range c.Expect {
			if !slices.EqualFunc(numbers(got[field]), numbers(want), func(a, b float64) bool { return math.Abs(a-b) <= 1e-9*max(1, b) }) {
				t.Errorf("%s, %s: got %v, %v; want %v", c.Name, c.Method, got[field], err, want)
			}
		}
	}
}

const small = `{"bandwidth_bps": 8, "startup_s": 1,
 "objects": [{"deadline_s": 0, "layers": [1, 3]}, {"deadline_s": 9, "layers": [1.0, 1.00]}]}`

func TestChart(t *testing.T) {
	answer, err := Solve("max-min", []byte("\ufeff"+small))
	if err != nil {
		t.Fatal(err)
	}
	var chart strings.Builder
	answer.Chart(&chart)
	row := fmt.Sprintf("0.0 s     1/2  %s%s  25%%", strings.Repeat("█", 10), strings.Repeat("·", 30))
	if !strings.Contains(chart.String(), row) || !strings.HasSuffix(chart.String(), "Worst 25%, mean 62%.\n") {
		t.Errorf("got\n%s", &chart)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for _, c := range [][3]string{
		{`"startup_s"`, `"buffer": 5, "startup_s"`, `unknown field "buffer"`},
		{`[1, 3]`, `[1.5, 3]`, "line 2: layers has number 1.5 where a whole number belongs"},
		{`[1, 3]`, `[1, 3,]`, "line 2 is not valid JSON"},
		{`"deadline_s": 9, `, ``, "objects[1] needs either"},
		{`]}]}`, `]}`, "cut short"},
		{`]}]}`, `]}]} {}`, "more follows"},
		{`"startup_s": 1`, `"startup_s": 0.5`, "start-up delay of 1 s"},
	} {
		if _, err := Solve("max-min", []byte(strings.Replace(small, c[0], c[1], 1))); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("got %v, want %q", err, c[2])
		}
	}
}
