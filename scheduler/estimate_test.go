package scheduler

import (
	"math"
	"slices"
	"testing"
)

// atRate returns a transfer of so many kbit/s.
func atRate(kilobits, seconds float64) Transfer {
	return Transfer{Bytes: int64(kilobits * 1000 / 8 * seconds), Seconds: seconds}
}

func TestCautiousFallsAtOnceAndRisesSlowly(t *testing.T) {
	fast := atRate(8000, 8)
	slow := atRate(800, 8)
	tests := map[string]struct {
		history []Transfer
		want    float64
	}{
		"only invalid transfers": {history: []Transfer{{Bytes: 100}, {Bytes: -1, Seconds: 1}}},
		"fast for long":          {history: []Transfer{slow, fast}, want: 7_200_000},
		"slow for a second":      {history: []Transfer{fast, atRate(800, 1)}, want: 720_000},
		"fast for a second":      {history: []Transfer{slow, atRate(8000, 1)}, want: 1_530_000},
		"nothing for a second":   {history: []Transfer{fast, atRate(0, 1)}, want: 315_000},
	}
	for name, test := range tests {
		if got := Cautious(test.history, 0); math.Abs(got-test.want) > 1 {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

func TestALeadOutlastsDipsAndOutages(t *testing.T) {
	steady := atRate(1000, 8)
	outageAndRecovery := []Transfer{atRate(0, 3), atRate(0, 4), atRate(1000, 1)}
	tests := []struct {
		afterSteady []Transfer
		lead, want  float64
	}{
		{afterSteady: []Transfer{atRate(100, 1)}, lead: 0, want: 90_000},
		{afterSteady: []Transfer{atRate(100, 1)}, lead: 10, want: 738_000},
		{afterSteady: []Transfer{atRate(100, 8)}, lead: 32, want: 495_000},
		{afterSteady: outageAndRecovery, lead: 0, want: 112_500},
		{afterSteady: outageAndRecovery, lead: 15, want: 900_000},
		{afterSteady: []Transfer{atRate(0, 4)}, lead: 10, want: 900_000},
		{afterSteady: []Transfer{atRate(0, 4)}, lead: 1, want: 22_500},
		{afterSteady: []Transfer{atRate(250, 4), atRate(1000, 1)}, lead: 10, want: 692_308},
	}
	for _, test := range tests {
		history := append([]Transfer{steady}, test.afterSteady...)
		if got := Cautious(history, test.lead); math.Abs(got-test.want) > 1 {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestGapsBetweenTLSRecordsAreNoOutages(t *testing.T) {
	const trueRate = 64_000
	history := slices.Repeat([]Transfer{{Seconds: 1.75}, {Bytes: 16_000, Seconds: 0.25}}, 13)
	for lead := range 60 {
		if got := Cautious(history, float64(lead)); got > 1.1*trueRate {
			t.Errorf("with a lead of %d s: got %v", lead, got)
		}
	}
}
