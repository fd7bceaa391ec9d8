package integration

import (
	"cmp"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// check ends the test if there is an error.
func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// patience is how long a test waits for anything, so only a failing test uses it up.
// PATIENCE=10s makes such a test fail sooner.
var patience = patienceFromEnv()

func patienceFromEnv() time.Duration {
	d, _ := time.ParseDuration(os.Getenv("PATIENCE"))
	return cmp.Or(d, time.Minute)
}

// waitFor polls until done returns true. A costly condition is polled less often, which
// leaves the CPU to the work that the test waits for.
func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	const minPause, maxPause = 10 * time.Millisecond, 50 * time.Millisecond
	deadline := time.Now().Add(patience)
	for {
		start := time.Now()
		if done() {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(min(max(minPause, time.Since(start)), maxPause))
	}
}

// wantContains checks that text contains each of parts.
func wantContains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%.3000s", part, text)
		}
	}
}

// wantStatus checks the status of a GET.
func wantStatus(t testing.TB, url string, want int) {
	t.Helper()
	if got := get(t, url).status; got != want {
		t.Errorf("%s gives %d, want %d", url, got, want)
	}
}

// wantFile checks that a link's original is content.
func wantFile(t testing.TB, link string, content []byte) {
	t.Helper()
	if got := get(t, link+"/original"); got.status != http.StatusOK || got.body != string(content) {
		t.Errorf("%s gives %d and %d bytes, not the file of %d", link, got.status, len(got.body), len(content))
	}
}

// output runs a command that must succeed, and returns its standard output.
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

// failureOutput runs a command that must fail, and returns all that it printed.
func failureOutput(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var out strings.Builder
	cmd.Stdout = &out
	cmd.Stderr = &out
	if err := cmd.Run(); err == nil {
		t.Errorf("%v succeeded", cmd.Args)
	}
	return out.String()
}

// submatch returns the first group of a pattern, which text must match.
func submatch(t testing.TB, pattern, text string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("nothing matches %s in:\n%.3000s", pattern, text)
	}
	return match[1]
}

func decodeJSON(t testing.TB, text string, into any) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), into))
}

func readText(t testing.TB, path string) string {
	t.Helper()
	return string(testenv.Read(t, path))
}

// logTail prints the end of a server's log, to explain a failure.
func logTail(t testing.TB, server, log string) {
	const limit = 4000 // bytes
	t.Logf("the log of %s ends:\n%s", server, log[max(0, len(log)-limit):])
}
