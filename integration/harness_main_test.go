package integration

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

var (
	// binDir has cmmta and cmstore.
	binDir string
	// serverBinDir has the same two for running servers. They are built with the race detector if
	// RACE is set, or if the tests are. The first is quicker, since it leaves the tests as they are.
	serverBinDir string
)

func TestMain(m *testing.M) {
	if len(os.Args) > 3 && os.Args[1] == interceptArg {
		execIntercepted(os.Args[2], os.Args[3:])
	}
	flag.Parse()
	if testing.Short() {
		return // Every test here runs outside programs.
	}

	dir, err := os.MkdirTemp("", "cmmail-bin-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binDir = build(filepath.Join(dir, "plain"), "-race=false")
	serverBinDir = binDir
	if os.Getenv("RACE") != "" || hasRaceDetector() {
		// The inner loop of bcrypt shares no memory, and instrumenting it makes each login slow.
		serverBinDir = build(filepath.Join(dir, "race"), "-race", "-gcflags=golang.org/x/crypto/blowfish=-race=false")
	}

	// The race detector would delay each exit by a second. A race still fails the test that stops the program.
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	m.Run()
}

func hasRaceDetector() bool {
	info, _ := debug.ReadBuildInfo()
	return strings.Contains(info.String(), "-race=true")
}

// build compiles our programs into dir, and returns dir.
func build(dir string, flags ...string) string {
	args := slices.Concat([]string{"build", "-ldflags=-w", "-o", dir + "/"}, flags, []string{"cmmail/cmd/..."})
	out, err := exec.Command("go", args...).CombinedOutput()
	if err != nil {
		panic(string(out))
	}
	return dir
}
