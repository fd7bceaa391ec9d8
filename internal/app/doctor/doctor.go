// Package doctor tests a live set-up, and says how to mend each fault.
package doctor

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"cmmail/internal/app/config"
)

// A finding is the outcome of one test.
type finding struct {
	level level
	text  string
	fix   string
}

type level string

const (
	good    level = "ok"
	doubt   level = "note"
	failure level = "FAIL"
)

func ok(format string, args ...any) finding {
	return finding{level: good, text: fmt.Sprintf(format, args...)}
}

func fail(format string, args ...any) finding {
	return finding{level: failure, text: fmt.Sprintf(format, args...)}
}

func note(format string, args ...any) finding {
	return finding{level: doubt, text: fmt.Sprintf(format, args...)}
}

func (f finding) mend(format string, args ...any) finding {
	f.fix = fmt.Sprintf(format, args...)
	return f
}

// patience bounds all the tests, which run side by side.
const patience = 15 * time.Second

// Run prints a line for each test. It returns an error if any failed.
func Run(ctx context.Context, cfg *config.Config, postfixDir string, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	postfix := func(ctx context.Context, cfg *config.Config) []finding { return checkPostfix(ctx, cfg, postfixDir) }
	checks := []func(context.Context, *config.Config) []finding{
		checkConfig, checkListeners, checkHops, postfix, checkPublicURL, checkDKIM, checkDisk, checkStore, checkFFmpeg,
	}
	results := make([][]finding, len(checks))
	var running sync.WaitGroup
	for i, check := range checks {
		running.Go(func() { results[i] = check(ctx, cfg) })
	}
	running.Wait()

	failed := 0
	for _, findings := range results {
		for _, f := range findings {
			fmt.Fprintf(out, "%-5s %s\n", f.level, f.text)
			if f.fix != "" {
				fmt.Fprintf(out, "      -> %s\n", f.fix)
			}
			if f.level == failure {
				failed++
			}
		}
	}
	if failed > 0 {
		return fmt.Errorf("faults to mend: %d", failed)
	}
	return nil
}
