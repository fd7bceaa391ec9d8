package testenv

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// S3 starts versitygw with one empty bucket, whose objects are the files under [Service.Objects].
func S3(t testing.TB) *Service {
	t.Helper()
	program := newestTool(t, filepath.Join(Root(), "bin/tools/*/versitygw")) // where make test installs it
	s := newService(t)
	sidecar := filepath.Join(s.Dir, "sidecar") // for the objects' metadata
	Check(t, os.MkdirAll(s.Objects(), 0o700))
	Check(t, os.Mkdir(sidecar, 0o700))

	s.command = func() *exec.Cmd {
		cmd := exec.Command(program, "--port", s.Address, "--keep-alive", "--access", AccessKey, "--secret", SecretKey,
			"posix", "--sidecar", sidecar, filepath.Dir(s.Objects()))
		cmd.SysProcAttr = &syscall.SysProcAttr{}
		return cmd
	}
	s.isReady = func() bool { return isListening(s.Address) }
	s.crashSignal = syscall.SIGKILL
	s.Start(t)
	return s
}

// Objects returns the folder of the bucket.
func (s *Service) Objects() string {
	return filepath.Join(s.Dir, "buckets", "media")
}

// Endpoint returns the S3 server's URL.
func (s *Service) Endpoint() url.URL {
	return url.URL{Scheme: "http", Host: s.Address}
}

// NewPrefix returns the URL of an empty part of the bucket.
func (s *Service) NewPrefix() string {
	return fmt.Sprint("s3://media/store", s.stores.Add(1))
}
