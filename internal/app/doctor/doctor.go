// Package doctor tests a live set-up, and says how to fix each fault. [Run] is "cmmta doctor".
package doctor

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"cmmail/internal/app/config"
)

// timeout bounds all the checks, which run at the same time.
const timeout = 15 * time.Second

// A check tests one part of a set-up. It returns nothing if the configuration does not use that part.
type check func(context.Context, *config.Config) []finding

// Run prints a line for each finding, and returns an error if any is a failure.
// postfixDir is Postfix's configuration folder, or "" for the usual one.
func Run(ctx context.Context, cfg *config.Config, postfixDir string, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	checks := []check{
		checkConfig,
		checkFiles,
		checkListeners,
		checkHops,
		postfixCheck(postfixDir),
		probeIncoming,
		probeDeliveryPorts,
		probeNotices,
		probeOriginals,
		checkPublicURL,
		checkDKIM,
		checkDisk,
		checkStore,
		checkFFmpeg,
		checkClamd,
	}
	return report(out, runAll(checks, func(c check) []finding { return c(ctx, cfg) }))
}

// runAll runs steps at the same time, and returns their findings in order.
func runAll[Step any](steps []Step, run func(Step) []finding) []finding {
	results := make([][]finding, len(steps))
	var running sync.WaitGroup
	for i, step := range steps {
		running.Go(func() { results[i] = run(step) })
	}
	running.Wait()
	return slices.Concat(results...)
}

func report(out io.Writer, findings []finding) error {
	failures := 0
	for _, f := range findings {
		fmt.Fprintf(out, "%-5s %s\n", f.level, f.text)
		if f.fix != "" {
			fmt.Fprintf(out, "      -> %s\n", f.fix)
		}
		if f.level == levelFailure {
			failures++
		}
	}
	if failures > 0 {
		return fmt.Errorf("faults to mend: %d", failures)
	}
	return nil
}

// A finding is the outcome of one test.
type finding struct {
	level level
	text  string
	fix   string // what the operator should do; may be empty
}

type level string

const (
	levelOK      level = "ok"
	levelNote    level = "note"
	levelFailure level = "FAIL"
)

func pass(format string, args ...any) finding {
	return finding{level: levelOK, text: fmt.Sprintf(format, args...)}
}

func note(format string, args ...any) finding {
	return finding{level: levelNote, text: fmt.Sprintf(format, args...)}
}

func fail(format string, args ...any) finding {
	return finding{level: levelFailure, text: fmt.Sprintf(format, args...)}
}

func (f finding) withFix(format string, args ...any) finding {
	f.fix = fmt.Sprintf(format, args...)
	return f
}
