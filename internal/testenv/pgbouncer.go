package testenv

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// pgBouncerConfig hands out the server's sessions in turn, so that a client rarely gets the same twice.
const pgBouncerConfig = `
[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = %s
server_round_robin = 1
`

// PgBouncer starts a pooler with a pool_mode in front of a server from [PostgreSQL].
func PgBouncer(t testing.TB, postgres *Service, mode string) *Service {
	t.Helper()
	program := Tool(t, "pgbouncer")
	s := newService(t)
	owner := unprivilegedOwner(t, s.Dir)

	serverHost, serverPort, _ := net.SplitHostPort(postgres.Address)
	host, port, _ := net.SplitHostPort(s.Address)
	config := fmt.Sprintf(pgBouncerConfig, serverHost, serverPort, host, port, mode)
	Check(t, os.WriteFile(filepath.Join(s.Dir, "pgbouncer.ini"), []byte(config), 0o644))
	Check(t, os.WriteFile(filepath.Join(s.Dir, "users"), fmt.Appendf(nil, "%q %q\n", "cmmail", Password), 0o644))

	s.command = func() *exec.Cmd {
		cmd := exec.Command(program, "pgbouncer.ini")
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: owner}
		return cmd
	}
	s.isReady = func() bool { return isListening(s.Address) }
	s.crashSignal = syscall.SIGKILL
	s.Start(t)
	return s
}

// Through returns the URL by which a pooler leads to one of this server's databases.
func (s *Service) Through(pooler *Service, url string) string {
	return strings.Replace(url, s.Address, pooler.Address, 1)
}
