// Package testenv gives tests what they need from outside: programs, servers, free ports, sample
// media and mail. Get every outside program through [Tool], [FFmpeg], [PostgreSQL] or [S3], which
// skip the test under go test -short.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// Tool returns the path of a program. Without it the test is skipped, except in
// CI, where a skipped test would hide a fault.
func Tool(t testing.TB, name string) string {
	t.Helper()
	skipIfShort(t, name)
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name+" is not installed")
	return ""
}

func skipIfShort(t testing.TB, program string) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short runs no outside program, and this needs " + program)
	}
}

// newestTool returns the last program that matches a pattern. If none does, it is [Tool].
func newestTool(t testing.TB, pattern string) string {
	t.Helper()
	name := filepath.Base(pattern)
	skipIfShort(t, name)
	found, _ := filepath.Glob(pattern)
	if len(found) == 0 {
		return Tool(t, name)
	}
	return found[len(found)-1]
}

// Missing skips a test because something is missing. In CI it fails the test.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(what)
	}
	t.Skip(what)
}

// Root returns the top folder of the source tree.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Corpus returns the public test files that match a pattern. They have licences
// of their own and live beside the checkout; without them the test is skipped.
func Corpus(t testing.TB, pattern string) []string {
	t.Helper()
	dir := filepath.Join(Root(), "..", "shared", "corpus")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("no public test files: %v", err)
	}
	files, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(files) == 0 {
		t.Fatalf("nothing matches %s in %s", pattern, dir)
	}
	return files
}

// Read returns a file's content.
func Read(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	Check(t, err)
	return data
}

// FFmpeg has ffmpeg write a file of the given name, and returns its path. options are split at spaces.
func FFmpeg(t testing.TB, name, options string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	args := append(strings.Fields("-v error "+options), path)
	if out, err := exec.Command(Tool(t, "ffmpeg"), args...).CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg %s: %v\n%s", options, err, out)
	}
	return path
}

// Check ends a test if there is an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
