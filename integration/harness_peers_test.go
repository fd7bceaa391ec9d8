package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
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

const dovecotConf = `base_dir = %[1]s/run
state_dir = %[1]s/state
log_path = %[1]s/log
protocols = imap lmtp
listen = 127.0.0.1
ssl = no
auth_failure_delay = 0
auth_master_user_separator = *
mail_location = maildir:%[1]s/mail/%%u
namespace inbox {
  inbox = yes
  mailbox Sent {
    special_use = \Sent
    auto = create
  }
}
passdb {
  driver = passwd-file
  args = %[1]s/masters
  master = yes
}
passdb {
  driver = passwd-file
  args = %[1]s/users
}
userdb {
  driver = passwd-file
  args = %[1]s/users
  default_fields = uid=nobody gid=nogroup home=%[1]s/mail/%%u
}
service anvil {
  unix_listener anvil-auth-penalty {
    mode = 0
  }
}
service imap-login {
  inet_listener imap {
    port = %[2]s
  }
}
service lmtp {
  inet_listener lmtp {
    port = %[3]s
  }
}
service auth {
  inet_listener auth {
    port = %[4]s
  }
}
`

const dovecotUsers = `a@sender.test:{PLAIN}secret::::::
b@sender.test:{PLAIN}secret::::::
c@sender.test:{PLAIN}secret::::::
`

// A dovecot has the users a@, b@ and c@sender.test, whose password is "secret", and
// the master user "cmmail", whose password is "master".
type dovecot struct {
	t                testing.TB
	dir              string
	imap, lmtp, auth string // addresses
	stop             func()
}

func startDovecot(t testing.TB) *dovecot {
	testenv.Tool(t, "dovecot")
	d := &dovecot{t: t, dir: peerDir(t, "dovecot"), imap: freeAddress(), lmtp: freeAddress(), auth: freeAddress()}
	for name, text := range map[string]string{
		"dovecot.conf": fmt.Sprintf(dovecotConf, d.dir, port(d.imap), port(d.lmtp), port(d.auth)),
		"users":        dovecotUsers,
		"masters":      "cmmail:{PLAIN}master\n",
	} {
		check(t, os.WriteFile(filepath.Join(d.dir, name), []byte(text), 0o644))
	}
	check(t, os.Mkdir(filepath.Join(d.dir, "mail"), 0o777))
	check(t, os.Chmod(filepath.Join(d.dir, "mail"), 0o777))
	d.start()
	return d
}

func (d *dovecot) start() {
	cmd := exec.Command(testenv.Tool(d.t, "dovecot"), "-F", "-c", filepath.Join(d.dir, "dovecot.conf"))
	d.stop = runPeer(d.t, cmd, d.imap)
}

// messages returns the mail in one of a user's folders; "" is the inbox.
func (d *dovecot) messages(user, folder string) (all []message) {
	if folder != "" {
		folder = "." + folder
	}
	// The pattern matches the maildir's folders cur and new, but not tmp.
	paths, _ := filepath.Glob(filepath.Join(d.dir, "mail", user, folder, "[cn][ue][rw]", "*"))
	for _, path := range paths {
		if data, err := os.ReadFile(path); err == nil {
			all = append(all, message{data: string(data)})
		}
	}
	return all
}

// doveadm runs Dovecot's administration tool. Tests use it to act as a user's mail client would.
func (d *dovecot) doveadm(stdin string, args ...string) string {
	d.t.Helper()
	args = append([]string{"-c", filepath.Join(d.dir, "dovecot.conf")}, args...)
	cmd := exec.Command(testenv.Tool(d.t, "doveadm"), args...)
	cmd.Stdin = strings.NewReader(stdin)
	return output(d.t, cmd)
}
