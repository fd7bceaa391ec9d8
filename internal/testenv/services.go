package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// The secrets of the services.
const (
	Password  = "p4ss/w0rd"
	AccessKey = "cmmail"
	SecretKey = "s3cret-for-tests"
)

// A Service is a server on loopback that a test can stop and start. Call Close when done.
type Service struct {
	Address, Dir string
	// SecretKey is that of an S3 server. A change holds from its next start.
	SecretKey string

	command     func() *exec.Cmd // must set SysProcAttr
	isReady     func() bool
	crashSignal syscall.Signal // ends the server at once
	cmd         *exec.Cmd      // nil while the server is stopped
	stores      atomic.Int32   // counts the databases or prefixes, to give each a name of its own
}

func newService(t testing.TB) *Service {
	dir, err := os.MkdirTemp("", "cmmail-service-")
	Check(t, err)
	return &Service{Address: FreeAddress(), Dir: dir}
}

// Start runs the server, and waits until it answers.
func (s *Service) Start(t testing.TB) {
	t.Helper()
	log, err := os.OpenFile(filepath.Join(s.Dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	Check(t, err)
	defer log.Close()

	s.cmd = s.command()
	s.cmd.Dir = s.Dir
	s.cmd.Stdout = log
	s.cmd.Stderr = log
	s.cmd.SysProcAttr.Pdeathsig = s.crashSignal
	Check(t, s.cmd.Start())

	deadline := time.Now().Add(time.Minute)
	for !s.isReady() {
		if time.Now().After(deadline) {
			t.Fatalf("%s did not start:\n%s", s.cmd.Path, Read(t, log.Name()))
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Crash ends the server without letting it finish anything.
func (s *Service) Crash() {
	if s.cmd == nil {
		return
	}
	_ = s.cmd.Process.Signal(s.crashSignal)
	_ = s.cmd.Wait() // The exit status is a failure, as intended.
	s.cmd = nil
}

// Close ends the server, and deletes its data. It does nothing on a nil Service.
func (s *Service) Close() {
	if s == nil {
		return
	}
	s.Crash()
	_ = os.RemoveAll(s.Dir)
}
