package integration

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

var binDir string

func TestMain(m *testing.M) {
	if len(os.Args) > 3 && os.Args[1] == "sabotaged" {
		execSabotaged(os.Args[2], os.Args[3:])
	}
	var err error
	if binDir, err = os.MkdirTemp("", "cmmail-bin-"); err != nil {
		panic(err)
	}
	// A race then fails the test that stops the program, and exits are not delayed.
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	info, _ := debug.ReadBuildInfo()
	build(binDir, fmt.Sprint("-race=", strings.Contains(info.String(), "-race=true")))
	code := m.Run()
	os.RemoveAll(binDir)
	os.Exit(code)
}

func build(dir, flag string) string {
	if out, err := exec.Command("go", "build", flag, "-ldflags=-w", "-o", dir+"/", "cmmail/cmd/...").CombinedOutput(); err != nil {
		panic(string(out))
	}
	return dir
}

// plainBinDir has the programs without the race detector, for tests that start them hundreds of times.
var plainBinDir = sync.OnceValue(func() string { return build(filepath.Join(binDir, "plain"), "-race=false") })

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// patience only bounds a test that is failing. PATIENCE=10s shortens the wait for that.
var patience = cmp.Or(func() time.Duration { d, _ := time.ParseDuration(os.Getenv("PATIENCE")); return d }(), 60*time.Second)

func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

var freeAddress = testenv.FreeAddress

// A system is one cmmta with its folder, and a sink as its relay.
type system struct {
	t                                   testing.TB
	bin                                 string // the folder of the programs, if not binDir
	dir, domain                         string
	filter, mx, submission, submissions string
	http, rtsp, url                     string
	relay                               *sink
	cmd                                 *exec.Cmd
	exited                              chan error
	converts                            bool // finds ffmpeg, which tests of mail alone are quicker without
	mediaOnly                           bool // is served by cmstore
	env                                 []string
	wrapper                             []string // a command that runs the server
}

// newSystem writes a configuration. Each setting is a line with a dotted key, and
// replaces the default with that key; a key alone removes it.
func newSystem(t testing.TB, settings ...string) *system {
	return newSystemFor(t, "sender.test", settings...)
}

func newSystemFor(t testing.TB, domain string, settings ...string) *system {
	s := &system{
		t: t, dir: t.TempDir(), domain: domain, relay: newSink(t),
		filter: freeAddress(), mx: freeAddress(), submission: freeAddress(), submissions: freeAddress(), http: freeAddress(),
	}
	s.url = "http://" + s.http
	s.configure(settings...)
	t.Cleanup(func() {
		s.stop()
		if log := s.log(); t.Failed() {
			t.Logf("the log of %s ends:\n%s", s.domain, log[max(0, len(log)-4000):])
		} else if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			t.Errorf("log:\n%s", log)
		}
	})
	return s
}

func (s *system) configure(settings ...string) {
	lines := map[string]string{}
	for _, line := range append([]string{
		fmt.Sprintf("hostname = 'mail.%s'", s.domain),
		"data_dir = 'data'",
		fmt.Sprintf("public_url = %q", s.url),
		fmt.Sprintf("local_domains = [%q]", s.domain),
		fmt.Sprintf("smtp.listen = [{address = %q}, {address = %q, role = 'mx'}, {address = %q, role = 'submission'}, {address = %q, role = 'submission', implicit_tls = true}]",
			s.filter, s.mx, s.submission, s.submissions),
		fmt.Sprintf("delivery.relay = %q", s.relay.addr),
		"delivery.resolver = '127.0.0.1:9'", // no test may ask a real one
		fmt.Sprintf("http.listen = %q", s.http),
		"media.min_size = '1KiB'",
		"store.receipts = false",
		"store.min_free = '1MB'",
	}, settings...) {
		key, _, _ := strings.Cut(line, " =")
		lines[key] = line
	}
	var text strings.Builder
	for key, line := range lines {
		if key != line {
			text.WriteString(line + "\n")
		}
	}
	check(s.t, os.WriteFile(s.path("cmmail.toml"), []byte(text.String()), 0o600))
}

func startSystem(t testing.TB, settings ...string) *system {
	s := newSystem(t, settings...)
	s.start()
	return s
}

func (s *system) path(name string) string { return filepath.Join(s.dir, name) }

func (s *system) start() {
	s.t.Helper()
	log, err := os.OpenFile(s.path("log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	check(s.t, err)
	defer log.Close()
	readyBefore := strings.Count(s.log(), "msg=ready")
	serve := s.command("cmmta", "serve")
	if s.mediaOnly {
		serve = s.command("cmstore", "serve")
	}
	args := slices.Concat(s.wrapper, serve.Args)
	s.cmd = exec.Command(args[0], args[1:]...)
	s.cmd.Stderr = log
	if s.cmd.Env = serve.Env; !s.converts && s.wrapper == nil {
		s.cmd.Env = append(s.cmd.Env, "PATH=/nowhere")
	}
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(s.t, s.cmd.Start())
	s.exited = make(chan error, 1)
	go func() { s.exited <- s.cmd.Wait() }()
	waitFor(s.t, "the server", func() bool { return len(s.exited) > 0 || strings.Count(s.log(), "msg=ready") > readyBefore })
	if len(s.exited) > 0 {
		s.cmd = nil
		s.t.Fatal("the server did not start")
	}
}

func (s *system) kill() {
	s.cmd.Process.Kill()
	<-s.exited
	s.cmd = nil
}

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

func (s *system) waitForLog(text string) {
	s.t.Helper()
	waitFor(s.t, text+" in the log", func() bool { return strings.Contains(s.log(), text) })
}

// command returns one of our programs, with this system's configuration.
func (s *system) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(cmp.Or(s.bin, binDir), program), append(args, "--config", s.path("cmmail.toml"))...)
	cmd.Env = append(os.Environ(), s.env...)
	return cmd
}

func (s *system) cmstore(args ...string) string {
	s.t.Helper()
	return output(s.t, s.command("cmstore", args...))
}

func (s *system) cmmta(args ...string) string {
	s.t.Helper()
	return output(s.t, s.command("cmmta", args...))
}

func (s *system) addUser(user, password string) {
	s.t.Helper()
	cmd := s.command("cmmta", "user", "add", user)
	cmd.Stdin = strings.NewReader(password + "\n")
	output(s.t, cmd)
}

// failure returns what a command that must fail has to say.
func failure(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err == nil {
		t.Errorf("%v succeeded", cmd.Args)
	}
	return string(out)
}

func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%.3000s%s", cmd.Args, err, out, &stderr)
	}
	return string(out)
}

type sending struct {
	ID, Name, Type, Owner, State string
	Size                         int64
	Expires                      time.Time
	Links                        []struct {
		Recipient         string
		Opened, Downloads int
		Played            float64 `json:"played_s"`
	}
}

func (s *system) list() (all []sending) {
	s.t.Helper()
	check(s.t, json.Unmarshal([]byte(s.cmstore("list", "--json")), &all))
	return all
}

// files lists what is under some folders of data_dir.
func (s *system) files(folders ...string) (paths []string) {
	for _, folder := range folders {
		filepath.WalkDir(s.path("data/"+folder), func(path string, d fs.DirEntry, err error) error {
			if err == nil && d.Type().IsRegular() {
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
	// A bounce is queued before its cause is removed, but one listing can miss both.
	waitFor(s.t, "an empty queue", func() bool { return len(s.files("queue", "queue")) == 0 })
}

type response struct {
	status int
	header http.Header
	body   string
}

// request takes header fields as names and values in turn.
func request(t testing.TB, client *http.Client, method, url, body string, header ...string) response {
	t.Helper()
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	check(t, err)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := client.Do(req)
	check(t, err)
	defer resp.Body.Close()
	content, err := io.ReadAll(resp.Body)
	check(t, err)
	return response{resp.StatusCode, resp.Header, string(content)}
}

var oneShot = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func get(t testing.TB, url string, header ...string) response {
	t.Helper()
	return request(t, oneShot, http.MethodGet, url, "", header...)
}

func wantFile(t testing.TB, link string, content []byte) {
	t.Helper()
	if got := get(t, link+"/original"); got.status != http.StatusOK || got.body != string(content) {
		t.Errorf("%s gives %d and %d bytes, not the file of %d", link, got.status, len(got.body), len(content))
	}
}

func wantAll(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%.3000s", part, text)
		}
	}
}

func sampleVideo() string { return filepath.Join(testenv.Root(), "internal/app/demo/sample.mp4") }

func (s *system) write(name, text string) {
	check(s.t, os.WriteFile(s.path(name), []byte(text), 0o600))
}
