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

// numbers returns the numbers in a decoded JSON value, which is a number or a list of them.
func numbers(value any) []float64 {
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	}
	var all []float64
	for _, element := range list {
		if number, ok := element.(float64); ok {
			all = append(all, number)
		}
	}
	return all
}

func nearlyEqual(got, want float64) bool {
	return math.Abs(got-want) <= 1e-9*max(1, want)
}

func TestKnownAnswers(t *testing.T) {
	var vectors []struct {
		Name, Method string
		Problem      json.RawMessage
		Expect       map[string]any
	}
	path := testenv.Corpus(t, "../vectors/plans.json")[0]
	testenv.Check(t, json.Unmarshal(testenv.Read(t, path), &vectors))
	if len(vectors) == 0 {
		t.Fatal("there are no test vectors")
	}

	for _, vector := range vectors {
		answer, solveErr := Solve(vector.Method, vector.Problem)
		printed, err := json.Marshal(answer)
		testenv.Check(t, err)
		var got map[string]any
		testenv.Check(t, json.Unmarshal(printed, &got))

		for field, want := range vector.Expect {
			if !slices.EqualFunc(numbers(got[field]), numbers(want), nearlyEqual) {
				t.Errorf("%s, %s: got %v, %v; want %v", vector.Name, vector.Method, got[field], solveErr, want)
			}
		}
	}
}

const twoObjects = `{"bandwidth_bps": 8, "startup_s": 1,
 "objects": [{"deadline_s": 0, "layers": [1, 3]}, {"deadline_s": 9, "layers": [1.0, 1.00]}]}`

func chart(t *testing.T, method, problem string) string {
	t.Helper()
	answer, err := Solve(method, []byte(problem))
	testenv.Check(t, err)
	var text strings.Builder
	answer.Chart(&text)
	return text.String()
}

func TestChart(t *testing.T) {
	const byteOrderMark = "\ufeff"
	got := chart(t, "max-min", byteOrderMark+twoObjects)
	row := "0.0 s     1/2  " + strings.Repeat("█", 10) + strings.Repeat("·", 30) + "  25%"
	if !strings.Contains(got, row) || !strings.HasSuffix(got, "Worst 25%, mean 62%.\n") {
		t.Errorf("got\n%s", got)
	}
}

func TestChartOfOneNumber(t *testing.T) {
	sentences := map[string]string{
		"min-startup":   "Playing can start after 1.000 s.\n",
		"min-bandwidth": "It takes at least 8 bit/s.\n",
	}
	for method, want := range sentences {
		if got := chart(t, method, twoObjects); got != want {
			t.Errorf("%s: got %q, want %q", method, got, want)
		}
	}
}

func TestLongChartGroupsObjects(t *testing.T) {
	objects := slices.Repeat([]string{`{"deadline_s": 1, "layers": [1]}`}, 2*maxRows)
	got := chart(t, "continuous", `{"bandwidth_bps": 8, "objects": [`+strings.Join(objects, ",")+`]}`)
	if strings.Count(got, " s ") != maxRows || !strings.Contains(got, "worst of 2 objects") {
		t.Errorf("got\n%s", got)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	// Each case replaces one part of a valid problem.
	tests := []struct{ replace, with, want string }{
		{replace: `"startup_s"`, with: `"buffer": 5, "startup_s"`, want: `unknown field "buffer"`},
		{replace: `"startup_s"`, with: `"buffer_bytes": 0, "startup_s"`, want: "buffer_bytes is 0"},
		{replace: `[1, 3]`, with: `[1.5, 3]`, want: "line 2: layers has number 1.5 where a whole number belongs"},
		{replace: `[1, 3]`, with: `[1, 3,]`, want: "line 2 is not valid JSON"},
		{replace: `"deadline_s": 9, `, with: ``, want: "objects[1] needs either"},
		{replace: `"deadline_s": 9`, with: `"units": []`, want: "objects[1] needs either"},
		{replace: `"deadline_s": 0, "layers": [1, 3]`, with: `"units": [{"bytes": 1}]`, want: "units[0] needs"},
		{replace: `]}]}`, with: `]}`, want: "cut short"},
		{replace: `]}]}`, with: `]}]} {}`, want: "more follows"},
		{replace: `"startup_s": 1`, with: `"startup_s": 0.5`, want: "start-up delay of 1 s"},
	}
	for _, test := range tests {
		_, err := Solve("max-min", []byte(strings.Replace(twoObjects, test.replace, test.with, 1)))
		if !strings.Contains(fmt.Sprint(err), test.want) {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}
