package sandbox

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// The guest is a shell, which stands for an ffmpeg that a file has taken over.
func TestGuestReachesOnlyItsPort(t *testing.T) {
	if shortfall := Shortfall(); shortfall != "" {
		t.Skip(shortfall)
	}
	listen := func() uint16 {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { l.Close() })
		return l.Addr().(*net.TCPAddr).AddrPort().Port()
	}
	own, other, dir := listen(), listen(), t.TempDir()
	os.WriteFile(filepath.Join(dir, "key"), []byte("secret\n"), 0o644)
	for script, allowed := range map[string]bool{
		fmt.Sprint(": </dev/tcp/127.0.0.1/", own):   true,
		fmt.Sprint(": </dev/tcp/127.0.0.1/", other): false,
		fmt.Sprint(": </dev/udp/127.0.0.1/", own):   false,
		"read line <" + dir + "/key":                false,
		": >" + dir + "/new":                        false,
		": </proc/$PPID/environ":                    false,
		"kill -0 $PPID":                             false,
	} {
		shell := testenv.Tool(t, "bash")
		if err := exec.Command(shell, "-c", script).Run(); err != nil {
			t.Fatalf("%s fails even when free: %v", script, err)
		}
		err := Run(exec.Command(shell, "-c", script), Limits{Port: own, CPU: time.Minute, Memory: 1 << 30}, func() {})
		if _, ran := err.(*exec.ExitError); (err == nil) != allowed || (err != nil && !ran) { //nolint:errorlint // not a failure to start
			t.Errorf("%s: %v", script, err)
		}
	}
	if _, err := os.ReadFile(filepath.Join(dir, "key")); err != nil {
		t.Errorf("the restrictions have spread to the host: %v", err)
	}
}

func TestGuestIsStoppedAtItsLimit(t *testing.T) {
	cmd := exec.Command(testenv.Tool(t, "bash"), "-c", "while :; do :; done")
	if err := Run(cmd, Limits{CPU: time.Second, Memory: 1 << 30}, func() {}); err == nil || cmd.ProcessState.Exited() {
		t.Errorf("got %v", err)
	}
}
