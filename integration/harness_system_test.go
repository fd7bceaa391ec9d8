package integration

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// A system is one cmmta with a folder of its own, and a sink as its relay.
type system struct {
	t      testing.TB
	dir    string // has cmmail.toml, the file "log" and the folder "data"
	domain string
	url    string // the public URL
	relay  *sink

	// The addresses that the server listens on. submissions has implicit TLS.
	filter, mx, submission, submissions string
	http, rtsp                          string

	// These take effect at the next start.
	bin       string   // the folder of the server, if not serverBinDir
	hasFFmpeg bool     // Tests of mail alone are quicker without it.
	mediaOnly bool     // The server is cmstore, not cmmta.
	env       []string // added to the environment
	wrapper   []string // a command that runs the server

	cmd    *exec.Cmd  // nil while the server is stopped
	exited chan error // gets the result of cmd.Wait
}

// newSystem configures a system for sender.test, and does not start it. The settings are as for configure.
func newSystem(t testing.TB, settings ...string) *system {
	return newSystemFor(t, "sender.test", settings...)
}

func newSystemFor(t testing.TB, domain string, settings ...string) *system {
	s := &system{
		t:           t,
		dir:         t.TempDir(),
		domain:      domain,
		relay:       newSink(t),
		filter:      freeAddress(),
		mx:          freeAddress(),
		submission:  freeAddress(),
		submissions: freeAddress(),
		http:        freeAddress(),
	}
	s.url = "http://" + s.http
	s.configure(settings...)
	t.Cleanup(s.stopAndCheckLog)
	return s
}

func (s *system) stopAndCheckLog() {
	s.stop()
	log := s.log()
	switch {
	case s.t.Failed():
		logTail(s.t, s.domain, log)
	case strings.Contains(log, "DATA RACE"), strings.Contains(log, "panic"):
		s.t.Errorf("log:\n%s", log)
	}
}

func (s *system) defaultSettings() []string {
	const listen = `smtp.listen = [
		{address = %q},
		{address = %q, role = 'mx'},
		{address = %q, role = 'submission'},
		{address = %q, role = 'submission', implicit_tls = true},
	]`
	return []string{
		fmt.Sprintf("hostname = 'mail.%s'", s.domain),
		"data_dir = 'data'",
		fmt.Sprintf("public_url = %q", s.url),
		fmt.Sprintf("local_domains = [%q]", s.domain),
		fmt.Sprintf(listen, s.filter, s.mx, s.submission, s.submissions),
		fmt.Sprintf("delivery.relay = %q", s.relay.addr),
		"delivery.resolver = '127.0.0.1:9'", // No test may ask a real name server.
		fmt.Sprintf("http.listen = %q", s.http),
		"media.min_size = '1KiB'",
		"store.receipts = false",
		"store.min_free = '1MB'",
	}
}

// configure writes cmmail.toml anew. Each setting is a TOML line with a dotted key, and replaces
// the default with that key. A key alone removes the default.
func (s *system) configure(settings ...string) {
	lines := map[string]string{}
	for _, line := range append(s.defaultSettings(), settings...) {
		key, _, _ := strings.Cut(line, " =")
		lines[key] = line
	}

	var text strings.Builder
	for key, line := range lines {
		if key != line {
			text.WriteString(line + "\n")
		}
	}
	s.writeText("cmmail.toml", text.String())
}

func startSystem(t testing.TB, settings ...string) *system {
	s := newSystem(t, settings...)
	s.start()
	return s
}

// path returns the path of a file in the system's folder.
func (s *system) path(name string) string {
	return filepath.Join(s.dir, name)
}

// start runs the server, and waits until it is ready.
func (s *system) start() {
	s.t.Helper()
	if !s.tryStart() {
		s.t.Fatal("the server did not start")
	}
}

// tryStart is start for a server that may refuse. It reports whether the server is ready.
func (s *system) tryStart() bool {
	s.t.Helper()
	log, err := os.OpenFile(s.path("log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	check(s.t, err)
	defer log.Close()
	readyBefore := s.countInLog("msg=ready")

	s.cmd = s.serverCommand()
	s.cmd.Stderr = log
	check(s.t, s.cmd.Start())
	s.exited = make(chan error, 1)
	go func() { s.exited <- s.cmd.Wait() }()

	waitFor(s.t, "the server", func() bool { return s.hasExited() || s.countInLog("msg=ready") > readyBefore })
	if s.hasExited() {
		s.cmd = nil
		return false
	}
	return true
}

func (s *system) serverCommand() *exec.Cmd {
	program := "cmmta"
	if s.mediaOnly {
		program = "cmstore"
	}
	serve := s.command(program, "serve")

	args := slices.Concat(s.wrapper, serve.Args)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = serve.Env
	if !s.hasFFmpeg && s.wrapper == nil {
		cmd.Env = append(cmd.Env, "PATH=/nowhere")
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// hasExited reports whether the server has ended by itself.
func (s *system) hasExited() bool {
	return len(s.exited) > 0
}

// kill ends the server as a crash would.
func (s *system) kill() {
	s.cmd.Process.Kill()
	<-s.exited
	s.cmd = nil
}

// stop shuts the server down, which must succeed.
func (s *system) stop() {
	if s.cmd == nil {
		return
	}
	s.cmd.Process.Signal(syscall.SIGTERM)
	if err := <-s.exited; err != nil {
		s.t.Errorf("after SIGTERM: %v", err)
	}
	s.cmd = nil
}

func (s *system) log() string {
	text, _ := os.ReadFile(s.path("log"))
	return string(text)
}

func (s *system) countInLog(text string) int {
	return strings.Count(s.log(), text)
}

func (s *system) waitForLog(text string) {
	s.t.Helper()
	waitFor(s.t, text+" in the log", func() bool { return strings.Contains(s.log(), text) })
}

// files lists the regular files under some folders of data_dir.
func (s *system) files(folders ...string) (paths []string) {
	for _, folder := range folders {
		filepath.WalkDir(s.path("data/"+folder), func(path string, d fs.DirEntry, err error) error {
			if err != nil {
				return nil // The folder does not exist, or a file has just been removed.
			}
			if d.Type().IsRegular() {
				paths = append(paths, path)
			}
			return nil
		})
	}
	return paths
}

// drain waits until all mail has left, after which nothing more can arrive.
func (s *system) drain() {
	s.t.Helper()
	// A bounce is queued before its cause is removed, but one listing can miss both. So the queue is listed twice.
	waitFor(s.t, "an empty queue", func() bool { return len(s.files("queue", "queue")) == 0 })
}

func (s *system) writeText(name, text string) {
	check(s.t, os.WriteFile(s.path(name), []byte(text), 0o600))
}

// writeFile writes a file into the system's folder, and returns its path.
func (s *system) writeFile(name string, content []byte) string {
	s.writeText(name, string(content))
	return s.path(name)
}

// peakMiB returns the most memory that the server has had resident.
func (s *system) peakMiB() float64 {
	status := readText(s.t, fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	kib, err := strconv.ParseFloat(submatch(s.t, `VmHWM:\s*(\d+)`, status), 64)
	check(s.t, err)
	return kib / 1024
}

// Settings that many tests use.
const (
	negotiate     = "delivery.negotiate = true"
	allowLoopback = "forward.allow_networks = ['127.0.0.0/8']"
)

// routeTo returns the setting that sends a domain's mail to addr.
func routeTo(domain, addr string) string {
	return fmt.Sprintf("delivery.routes.%q = %q", domain, addr)
}

// startBob starts a system for bob.test, which may fetch media from other systems on loopback.
func startBob(t *testing.T, settings ...string) *system {
	s := newSystemFor(t, "bob.test", append(settings, allowLoopback)...)
	s.start()
	return s
}

// quickstart replaces the configuration by the one that cmmta quickstart writes, and returns the
// sections that the command printed, by title. edits is applied to both, to move them to free ports.
func (s *system) quickstart(edits *strings.Replacer, flags ...string) map[string]string {
	check(s.t, os.Remove(s.path("cmmail.toml")))
	args := append([]string{"quickstart", "--dir", s.dir, "--public-url", s.url, s.domain}, flags...)
	cmd := exec.Command(filepath.Join(binDir, "cmmta"), args...)
	cmd.Env = append(os.Environ(), "MAIL_CONFIG="+s.dir) // This hides any Postfix of this machine's.
	printed := output(s.t, cmd)
	wantContains(s.t, readText(s.t, s.path("setup.txt")), printed)

	written := edits.Replace(readText(s.t, s.path("cmmail.toml")))
	s.writeText("cmmail.toml", written+"[media]\nmin_size = '1KiB'\n[store]\nreceipts = false\n")

	sections := map[string]string{}
	for _, section := range strings.Split(edits.Replace(printed), "\n== ")[1:] {
		title, text, _ := strings.Cut(section, " ==\n")
		sections[title] = text
	}
	return sections
}
