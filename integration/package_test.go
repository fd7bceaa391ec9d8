package integration

import (
	"bufio"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// An overlay is a throw-away view of the root file system, in which a package can be installed.
type overlay struct {
	t   testing.TB
	pid string // of a process inside, which keeps the mount namespace alive
}

func newOverlay(t testing.TB) overlay {
	if os.Geteuid() != 0 {
		testenv.Missing(t, "installing a package needs root")
	}
	const script = `mount -t tmpfs none "$0" && cd "$0" && mkdir upper work root &&
		mount -t overlay overlay -o lowerdir=/,upperdir=upper,workdir=work root && mount -t tmpfs none root/run &&
		mount --rbind /proc root/proc && mount --rbind /dev root/dev && exec chroot root sh -c 'echo ready; exec cat'`
	cmd := exec.Command(testenv.Tool(t, "unshare"), "--mount", "sh", "-c", script, t.TempDir())
	in, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	check(t, cmd.Start())
	t.Cleanup(func() {
		in.Close()
		cmd.Wait()
	})
	if line, _ := bufio.NewReader(out).ReadString('\n'); line != "ready\n" {
		testenv.Missing(t, "no overlay can be mounted here")
	}
	return overlay{t: t, pid: strconv.Itoa(cmd.Process.Pid)}
}

// enter returns the command line that runs args inside the overlay.
func (m overlay) enter(args ...string) []string {
	return append([]string{"nsenter", "--target", m.pid, "--mount", "--root", "--wd"}, args...)
}

// run runs a shell script inside the overlay, and returns its output.
func (m overlay) run(script string) string {
	m.t.Helper()
	args := m.enter("sh", "-ec", script)
	return output(m.t, exec.Command(args[0], args[1:]...))
}

// path returns the name by which the test reaches a file inside the overlay.
func (m overlay) path(name string) string {
	return "/proc/" + m.pid + "/root" + name
}

func TestThePackageRunsAsItsOwnUserAndKeepsTheData(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/etc/cmmail"); err == nil {
		t.Skip("cmmail is set up on this machine")
	}
	m := newOverlay(t)
	arch := strings.TrimSpace(output(t, exec.Command(testenv.Tool(t, "dpkg"), "--print-architecture")))
	install := func(version string) {
		pack := exec.Command("packaging/deb", binDir, arch, version, m.path("/run/cmmail.deb"))
		pack.Dir = testenv.Root()
		pack.Env = append(os.Environ(), "HOST_BIN="+binDir, "COMPRESSION=none")
		output(t, pack)
		m.run("dpkg --install --no-triggers --force-unsafe-io /run/cmmail.deb")
	}

	install("1.0.0")
	setup := m.run(`cmmta quickstart sender.test --dir /etc/cmmail
		cat /etc/cmmail/cmmail.toml
		stat -c '%U:%G %a %n' /etc/cmmail/dkim-rsa.key /var/lib/cmmail`)
	wantContains(t, setup,
		"systemctl enable --now cmmail", `"/var/lib/cmmail"`, "root:cmmail 640 /etc", "cmmail:cmmail 700 /var")

	s := newSystem(t, "data_dir = '/var/lib/cmmail'",
		"dkim = [{domain = 'sender.test', selector = 'cm', key_file = 'dkim-rsa.key'}]")
	check(t, os.WriteFile(m.path("/etc/cmmail/cmmail.toml"), testenv.Read(t, s.path("cmmail.toml")), 0))
	start := submatch(t, `ExecStart=(.*)`, m.run("cat /usr/lib/systemd/system/cmmail.service"))
	s.wrapper = m.enter("setpriv", "--reuid=cmmail", "--regid=cmmail", "--init-groups", "--no-new-privs",
		"sh", "-c", "exec "+start)
	s.start()
	link := s.mailAndConvert(sampleVideo())
	wantContains(t, m.run("cmstore list"), "a@sender.test")
	s.stop()

	// What root does while the server is stopped must not lock it out.
	check(t, os.WriteFile(m.path("/run/clip.wav"), clip, 0o600))
	m.run("cmmta send --from a@sender.test --to later@plain.test /run/clip.wav; cmstore key rotate")
	if strays := m.run("find /var/lib/cmmail ! -user cmmail"); strays != "" {
		t.Errorf("root has kept:\n%s", strays)
	}

	install("1.0.1")
	s.start()
	wantFile(t, s.relay.wait("later@plain.test").link(t), clip)
	wantContains(t, get(t, link+"/master.m3u8").body, "RESOLUTION")
	s.stop()

	m.run("cp /etc/cmmail/cmmail.toml /run; dpkg --purge --no-triggers cmmail; test ! -e /usr/bin/cmmta")
	install("1.0.1")
	wantContains(t, m.run("! cmmta quickstart other.test --dir /etc/cmmail 2>&1"), "sender_logins is of another domain")
	// For the same domain, quickstart keeps the keys, and so prints the same setup.
	m.run("cd /etc/cmmail; cp setup.txt /run; cmmta quickstart sender.test --dir . | cmp - /run/setup.txt")
	m.run("cp /run/cmmail.toml /etc/cmmail; cmstore check")
	s.start()
	wantFile(t, link, testenv.Read(t, sampleVideo()))
}
