// Package hangup keeps SIGHUP from ending a server that is starting, and has yet to read its file anyway.
//
// It is a package of its own, with few imports, so that Go initialises it among the first. The other packages take
// tens of milliseconds, during which main cannot run.
package hangup

import (
	"os"
	"os/signal"
	"slices"
	"syscall"
)

func init() {
	if slices.Contains(os.Args, "serve") {
		signal.Ignore(syscall.SIGHUP)
	}
}
