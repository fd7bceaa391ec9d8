package integration

import (
	"os"
	"syscall"
	"testing"
)

// reloadWith writes the configuration anew, sends SIGHUP, and waits for one more line with a text in the log.
func (s *system) reloadWith(logged string, settings ...string) {
	s.t.Helper()
	before := s.countInLog(logged)
	s.configure(settings...)
	check(s.t, s.cmd.Process.Signal(syscall.SIGHUP))
	waitFor(s.t, logged+" in the log", func() bool { return s.countInLog(logged) > before })
}

func TestSIGHUPTakesNewRulesAndABadFileKeepsTheOld(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	isKept := func(rcpt string) bool {
		s.send(mailWith(clip), rcpt)
		return s.relay.wait(rcpt).holds(t, clip)
	}
	if isKept("first@plain.test") {
		t.Error("without a rule, the mail was kept")
	}

	s.reloadWith("msg=reloaded", "rule = [{attachments = 'keep'}]", "smtp.max_connections = 7")
	wantContains(t, s.log(), `need a restart" settings=smtp.max_connections`+"\n")
	if !isKept("second@plain.test") {
		t.Error("the new rule was not applied")
	}

	s.reloadWith("the old rules stay", "rule = [{attachments = 'strip'}]")
	wantContains(t, s.log(), `rule.attachments: \"strip\" is not known`)
	if !isKept("third@plain.test") {
		t.Error("a bad file replaced the rule")
	}

	s.reloadWith("msg=reloaded", "store.quota = '7GB'")
	wantContains(t, s.cmstore("usage"), "7.0 GB")
	if isKept("fourth@plain.test") {
		t.Error("the rule outlived its removal")
	}
}

func TestAMediaNodeReloadsToo(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	s.mediaOnly = true
	s.start()
	s.reloadWith("msg=reloaded rules=1", "rule = [{statistics = false}]")
	if s.countInLog("need a restart") > 0 {
		t.Error("the listeners that it leaves out count as a change")
	}
}

// The configuration is a pipe, which holds the server in the middle of reading it.
func TestASIGHUPDuringTheStartIsNotLost(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	path := s.path("cmmail.toml")
	first := readText(t, path)
	edited := s.writeFile("edited.toml", []byte(first+"rule = [{poster = false}]\n"))
	check(t, os.Remove(path))
	check(t, syscall.Mkfifo(path, 0o600))

	log, err := os.Create(s.path("log"))
	check(t, err)
	defer log.Close()
	server := s.serverCommand()
	server.Stderr = log
	check(t, server.Start())
	defer server.Wait()
	defer server.Process.Kill()

	pipe, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	check(t, os.Rename(edited, path))
	check(t, server.Process.Signal(syscall.SIGHUP))
	_, err = pipe.WriteString(first)
	check(t, err)
	check(t, pipe.Close())
	s.waitForLog("msg=reloaded rules=1")
	s.waitForLog("msg=ready")
}
