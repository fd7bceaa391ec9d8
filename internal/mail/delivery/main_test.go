package delivery

import (
	"runtime"
	"testing"
)

// In a synctest bubble, Go 1.26 runs a timer that is already due on the thread that sets it, and all such timers
// share one context of the race detector. Two threads that do so at once crash the detector, so the tests use one.
func TestMain(m *testing.M) {
	runtime.GOMAXPROCS(1)
	m.Run()
}
