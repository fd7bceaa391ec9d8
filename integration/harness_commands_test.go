package integration

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// command returns one of our programs, with this system's configuration.
func (s *system) command(program string, args ...string) *exec.Cmd {
	dir := binDir
	if args[0] == "serve" {
		dir = cmp.Or(s.bin, serverBinDir)
	}
	path := filepath.Join(dir, program)
	cmd := exec.Command(path, append(args, "--config", s.path("cmmail.toml"))...)
	cmd.Env = append(os.Environ(), s.env...)
	return cmd
}

// cmstore runs a command that must succeed, and returns its output. So does cmmta.
func (s *system) cmstore(args ...string) string {
	s.t.Helper()
	return output(s.t, s.command("cmstore", args...))
}

func (s *system) cmmta(args ...string) string {
	s.t.Helper()
	return output(s.t, s.command("cmmta", args...))
}

// cmstoreFails runs a command that must fail, and returns its output. So does cmmtaFails.
func (s *system) cmstoreFails(args ...string) string {
	s.t.Helper()
	return failureOutput(s.t, s.command("cmstore", args...))
}

func (s *system) cmmtaFails(args ...string) string {
	s.t.Helper()
	return failureOutput(s.t, s.command("cmmta", args...))
}

func (s *system) addUser(user, password string) {
	s.t.Helper()
	cmd := s.command("cmmta", "user", "add", user)
	cmd.Stdin = strings.NewReader(password + "\n")
	output(s.t, cmd)
}

// A sending is one entry of cmstore list: a file as one mail sent it, with its links.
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

// list returns the store's sendings, oldest first.
func (s *system) list() (all []sending) {
	s.t.Helper()
	decodeJSON(s.t, s.cmstore("list", "--json"), &all)
	return all
}
