package integration

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// rounds is how often each side of a comparison runs. ROUNDS=1 is for a quick look.
var rounds = cmp.Or(func() int { n, _ := strconv.Atoi(os.Getenv("ROUNDS")); return n }(), 5)

// A sample is one figure from each round.
type sample []float64

// quantile takes the nearest rank.
func (s sample) quantile(q float64) float64 {
	return slices.Sorted(slices.Values(s))[min(len(s)-1, int(q*float64(len(s))))]
}

func (s sample) median() float64 { return s.quantile(0.5) }

func (s sample) mean() (mean float64) {
	for _, value := range s {
		mean += value / float64(len(s))
	}
	return mean
}

func (s sample) String() string {
	show := func(v float64) string { return strconv.FormatFloat(v, 'f', max(0, 3-len(fmt.Sprint(int(v)))), 64) }
	return fmt.Sprintf("%s (%s–%s)", show(s.median()), show(slices.Min(s)), show(slices.Max(s)))
}

// figures are what one side has measured in one round, by unit.
type figures map[string]float64

type side struct {
	name string
	run  func(round int) figures
}

// compare runs the sides by turns, with a different one first in each round, after one round
// to warm up. It prints the median and the range of each figure, and its ratio to the last side's.
func compare(b *testing.B, sides ...side) {
	samples := map[string][]sample{}
	for round := range rounds + 1 {
		for turn := range sides {
			i := (round + turn) % len(sides)
			syscall.Sync() // so that no side pays for another's writes
			for unit, value := range sides[i].run(round) {
				if samples[unit] == nil {
					samples[unit] = make([]sample, len(sides))
				}
				if round > 0 {
					samples[unit][i] = append(samples[unit][i], value)
				}
			}
		}
	}
	var lines []string
	for unit, bySide := range samples {
		for i, s := range bySide {
			line := fmt.Sprintf("%s  %-14s %-22s %s", b.Name(), unit, sides[i].name, s)
			if last := bySide[len(sides)-1]; i < len(sides)-1 && last.median() > 0 {
				line += fmt.Sprintf("  ratio %.2f", s.median()/last.median())
			}
			lines = append(lines, line)
		}
	}
	fmt.Println("\n" + strings.Join(slices.Sorted(slices.Values(lines)), "\n"))
	b.ReportMetric(0, "ns/op")
}

func timed(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

// family returns some processes and all that they have started.
func family(pids ...int) []int {
	for i := 0; i < len(pids); i++ {
		lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pids[i]))
		for _, list := range lists {
			text, _ := os.ReadFile(list)
			for child := range strings.FieldsSeq(string(text)) {
				pid, _ := strconv.Atoi(child)
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

var proportionalSize = regexp.MustCompile(`\nPss:\s*(\d+)`)

// peakWhile returns the most MiB that a family of processes has resident at once, with shared pages counted once.
func peakWhile(pids []int, work func()) (peak float64) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for {
		var total float64
		for _, pid := range family(slices.Clone(pids)...) {
			text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
			if m := proportionalSize.FindSubmatch(text); m != nil {
				kib, _ := strconv.ParseFloat(string(m[1]), 64)
				total += kib / 1024
			}
		}
		peak = max(peak, total)
		select {
		case <-done:
			return peak
		case <-time.After(20 * time.Millisecond):
		}
	}
}
