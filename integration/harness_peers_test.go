package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"cmmail/internal/testenv"
)

// peerDir returns a folder for a server that must start as root. If the test fails, the
// file "log" in that folder is printed.
func peerDir(t testing.TB, server string) string {
	if os.Geteuid() != 0 {
		testenv.Missing(t, server+" can be started by root only")
	}
	dir, err := os.MkdirTemp("", "cmmail-"+server+"-")
	check(t, err)
	check(t, os.Chmod(dir, 0o755))
	t.Cleanup(func() {
		if t.Failed() {
			log, _ := os.ReadFile(filepath.Join(dir, "log"))
			logTail(t, server, string(log))
		}
		os.RemoveAll(dir)
	})
	return dir
}

func waitForPort(t testing.TB, addr string) {
	t.Helper()
	waitFor(t, addr, func() bool {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return false
		}
		conn.Close()
		return true
	})
}

// runPeer starts a server, waits until it listens on addr, and returns a function that stops it.
func runPeer(t testing.TB, cmd *exec.Cmd, addr string) (stop func()) {
	t.Helper()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	check(t, cmd.Start())
	stop = func() {
		cmd.Process.Signal(syscall.SIGTERM)
		cmd.Wait()
	}
	t.Cleanup(stop)
	waitForPort(t, addr)
	return stop
}

const postfixMain = `compatibility_level = 3.6
myhostname = postfix.test
queue_directory = %[1]s/queue
data_directory = %[1]s/data
maillog_file_prefixes = %[1]s
maillog_file = %[1]s/log
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
mynetworks = 127.0.0.0/8
mydestination =
alias_maps =
relayhost = [127.0.0.1]:%[2]s
smtp_dns_support_level = disabled
smtpd_peername_lookup = no
`

const postfixMaster = `cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
tlsmgr unix - - n 1000? 1 tlsmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n 1000? 0 flush
proxymap unix - - n - - proxymap
smtp unix - - n - - smtp
relay unix - - n - - smtp
error unix - - n - - error
retry unix - - n - - error
anvil unix - - n - 1 anvil
scache unix - - n - 1 scache
postlog unix-dgram n - n - 1 postlogd
`

// startPostfix runs a private Postfix that hands all mail to nextHop. main and master are added
// to main.cf and master.cf. It returns the folder of those files.
func startPostfix(t testing.TB, nextHop *sink, main, master string) string {
	program := testenv.Tool(t, "postfix")
	dir := peerDir(t, "postfix")
	etc := filepath.Join(dir, "etc")
	check(t, os.Mkdir(etc, 0o755))
	check(t, os.Mkdir(filepath.Join(dir, "queue"), 0o755))
	main = fmt.Sprintf(postfixMain, dir, port(nextHop.addr)) + main
	check(t, os.WriteFile(filepath.Join(etc, "main.cf"), []byte(main+"\n"), 0o644))
	check(t, os.WriteFile(filepath.Join(etc, "master.cf"), []byte(postfixMaster+master+"\n"), 0o644))

	output(t, exec.Command(program, "-c", etc, "start"))
	t.Cleanup(func() { exec.Command(program, "-c", etc, "stop").Run() })
	return etc
}
