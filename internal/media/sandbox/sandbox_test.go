package sandbox

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// listen returns a loopback port that accepts connections.
func listen(t *testing.T) uint16 {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener.Addr().(*net.TCPAddr).AddrPort().Port()
}

// The shell stands in for an ffmpeg that a crafted file has taken over.
func TestProgramReachesOnlyItsPort(t *testing.T) {
	bash := testenv.Tool(t, "bash")
	if shortfall := Shortfall(); shortfall != "" {
		t.Skip(shortfall)
	}
	ownPort := listen(t)
	otherPort := listen(t)
	dir := t.TempDir()
	key := filepath.Join(dir, "key")
	testenv.Check(t, os.WriteFile(key, []byte("secret\n"), 0o644))

	scripts := map[string]bool{
		fmt.Sprint(": </dev/tcp/127.0.0.1/", ownPort):   true,
		fmt.Sprint(": </dev/tcp/127.0.0.1/", otherPort): false,
		fmt.Sprint(": </dev/udp/127.0.0.1/", ownPort):   false,
		"read line <" + key:                             false,
		": >" + dir + "/new":                            false,
		": </proc/$PPID/environ":                        false,
		"kill -0 $PPID":                                 false,
	}
	limits := Limits{Port: ownPort, CPU: time.Minute, Memory: 1 << 30}
	for script, allowed := range scripts {
		if err := exec.Command(bash, "-c", script).Run(); err != nil {
			t.Fatalf("%s fails even outside the sandbox: %v", script, err)
		}
		err := Run(exec.Command(bash, "-c", script), limits, func() {})
		if errors.Is(err, ErrSetUp) {
			t.Fatalf("%s did not start: %v", script, err)
		}
		if succeeded := err == nil; succeeded != allowed {
			t.Errorf("%s: got %v, but allowed is %v", script, err, allowed)
		}
	}

	if _, err := os.ReadFile(key); err != nil {
		t.Errorf("the restrictions have spread to this process: %v", err)
	}
}

func TestProgramIsKilledAtItsCPULimit(t *testing.T) {
	cmd := exec.Command(testenv.Tool(t, "bash"), "-c", "while :; do :; done")
	err := Run(cmd, Limits{CPU: time.Second, Memory: 1 << 30}, func() {})
	if killed := err != nil && !cmd.ProcessState.Exited(); !killed {
		t.Errorf("got %v", err)
	}
}

func TestMissingProgramIsASetUpError(t *testing.T) {
	calls := 0
	err := Run(exec.Command(filepath.Join(t.TempDir(), "missing")), Limits{}, func() { calls++ })
	if !errors.Is(err, ErrSetUp) || calls != 1 {
		t.Errorf("got %v, and %d calls of started", err, calls)
	}
}

func TestShortfall(t *testing.T) {
	for abi, want := range map[int]string{0: "no Landlock", 1: "older than 6.7", 3: "older than 6.7"} {
		if got := shortfallOf(abi); !strings.Contains(got, want) {
			t.Errorf("ABI %d: got %q, want %q in it", abi, got, want)
		}
	}
	if got := shortfallOf(4); got != "" {
		t.Errorf("ABI 4: got %q", got)
	}
}
