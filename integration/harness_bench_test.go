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
	"sync"
	"syscall"
	"testing"
	"time"
)

// rounds is how often each contender of a comparison runs. ROUNDS=1 gives a quick look.
var rounds = roundsFromEnv()

func roundsFromEnv() int {
	n, _ := strconv.Atoi(os.Getenv("ROUNDS"))
	return cmp.Or(n, 5)
}

// A sample is one figure from each round.
type sample []float64

// quantile uses the nearest-rank method.
func (s sample) quantile(q float64) float64 {
	sorted := slices.Sorted(slices.Values(s))
	return sorted[min(len(s)-1, int(q*float64(len(s))))]
}

func (s sample) median() float64 {
	return s.quantile(0.5)
}

func (s sample) mean() (mean float64) {
	for _, value := range s {
		mean += value / float64(len(s))
	}
	return mean
}

// String gives the median and the range, to three digits.
func (s sample) String() string {
	show := func(v float64) string {
		decimals := max(0, 3-len(strconv.Itoa(int(v))))
		return strconv.FormatFloat(v, 'f', decimals, 64)
	}
	return fmt.Sprintf("%s (%s–%s)", show(s.median()), show(slices.Min(s)), show(slices.Max(s)))
}

// measurements are the figures of one contender in one round, by unit.
type measurements map[string]float64

// A contender is one of the systems or settings that a benchmark compares.
type contender struct {
	name string
	run  func(round int) measurements
}

// compare runs the contenders by turns, with a different one first in each round, after one round
// to warm up. It prints the median and the range of each figure, and its ratio to the last contender's.
func compare(b *testing.B, contenders ...contender) {
	samples := map[string][]sample{} // by unit, and then by contender
	for round := range rounds + 1 {
		for turn := range contenders {
			i := (round + turn) % len(contenders)
			syscall.Sync() // so that no contender pays for another's writes
			for unit, value := range contenders[i].run(round) {
				if samples[unit] == nil {
					samples[unit] = make([]sample, len(contenders))
				}
				if round > 0 {
					samples[unit][i] = append(samples[unit][i], value)
				}
			}
		}
	}

	var lines []string
	last := len(contenders) - 1
	for unit, byContender := range samples {
		baseline := byContender[last].median()
		for i, s := range byContender {
			line := fmt.Sprintf("%s  %-14s %-22s %s", b.Name(), unit, contenders[i].name, s)
			if i < last && baseline > 0 {
				line += fmt.Sprintf("  ratio %.2f", s.median()/baseline)
			}
			lines = append(lines, line)
		}
	}
	slices.Sort(lines)
	fmt.Println("\n" + strings.Join(lines, "\n"))
	b.ReportMetric(0, "ns/op")
}

// timed returns the seconds that work takes.
func timed(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

// processTree returns some processes and all that they have started.
func processTree(pids ...int) []int {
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

// peakMiBDuring returns the most memory that some processes and their descendants have resident
// at once while work runs. Shared pages count once.
func peakMiBDuring(pids []int, work func()) (peak float64) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for {
		var total float64
		for _, pid := range processTree(slices.Clone(pids)...) {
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

// inParallel calls do for each n below count, spread over some goroutines.
func inParallel(workers, count int, do func(n int)) {
	var running sync.WaitGroup
	for worker := range workers {
		running.Go(func() {
			for n := worker; n < count; n += workers {
				do(n)
			}
		})
	}
	running.Wait()
}

// cpuSeconds returns what a process and the children that it has waited for have used.
func cpuSeconds(t testing.TB, pid int) (total float64) {
	const ticksPerSecond = 100
	_, stat, _ := strings.Cut(readText(t, fmt.Sprintf("/proc/%d/stat", pid)), ") ")
	for _, field := range strings.Fields(stat)[11:15] { // utime, stime, cutime and cstime
		ticks, _ := strconv.ParseFloat(field, 64)
		total += ticks / ticksPerSecond
	}
	return total
}
