package testenv

import (
	"crypto/sha256"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	// VirusName is what a [Clamd] calls a file from [Infected].
	VirusName    = "Cmmail.Test.Pattern.UNOFFICIAL"
	virusPattern = "a harmless pattern that only cmmail's tests look for"
	// BannedFile is a file that a [Clamd] knows by its hash.
	BannedFile = "A harmless file that is banned as a whole.\n"
)

// Infected returns content with a pattern at its end that a [Clamd] finds.
func Infected(content []byte) []byte {
	return slices.Concat(content, []byte(virusPattern))
}

// A Clamd is ClamAV's daemon, with a socket and signatures of its own.
type Clamd struct {
	Socket string

	t       testing.TB
	dir     string
	process *exec.Cmd
}

// StartClamd starts a clamd with some more lines of clamd.conf. It ends with the test.
func StartClamd(t testing.TB, settings ...string) *Clamd {
	t.Helper()
	// The name of a test can make t.TempDir too long for a socket.
	dir, err := os.MkdirTemp("", "clamd")
	Check(t, err)
	c := &Clamd{Socket: filepath.Join(dir, "socket"), t: t, dir: dir}
	t.Cleanup(func() {
		c.Stop()
		_ = os.RemoveAll(dir)
	})

	c.write("test.ndb", fmt.Sprintf("Cmmail.Test.Pattern:0:*:%x", virusPattern))
	c.write("test.hsb", fmt.Sprintf("%x:%d:Cmmail.Test.Hash", sha256.Sum256([]byte(BannedFile)), len(BannedFile)))
	c.Restart(settings...)
	return c
}

func (c *Clamd) write(name string, lines ...string) string {
	path := filepath.Join(c.dir, name)
	Check(c.t, os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	return path
}

// Restart starts clamd anew on the same socket, with other settings, and waits until it listens.
func (c *Clamd) Restart(settings ...string) {
	c.t.Helper()
	c.Stop()
	own := []string{
		"Foreground yes", "LocalSocket " + c.Socket, "DatabaseDirectory " + c.dir, "TemporaryDirectory " + c.dir,
	}
	process := exec.Command(Tool(c.t, "clamd"), "--config-file", c.write("clamd.conf", append(own, settings...)...))
	Check(c.t, process.Start())
	c.process = process

	deadline := time.Now().Add(time.Minute)
	for range time.Tick(10 * time.Millisecond) {
		conn, err := net.Dial("unix", c.Socket)
		if err != nil && time.Now().Before(deadline) {
			continue
		}
		Check(c.t, err)
		_ = conn.Close()
		return
	}
}

// Stop ends clamd, if it runs.
func (c *Clamd) Stop() {
	if c.process == nil {
		return
	}
	_ = c.process.Process.Kill()
	_ = c.process.Wait() // It reports the signal.
	c.process = nil
}
