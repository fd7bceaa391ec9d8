package integration

import (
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
