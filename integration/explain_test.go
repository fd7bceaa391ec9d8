package integration

import (
	"strings"
	"testing"
)

func TestExplainSaysWhatTheServerDoes(t *testing.T) {
	t.Parallel()
	s := startSystem(t, `rule = [
		{to = ['keep-*'], attachments = 'keep'},
		{to = ['small-*'], min_size = '1GB'},
		{header = {Subject = '*end'}, attachments = 'observe'},
	]`)
	for name, mail := range map[string]string{
		"plain":   mailWith(clip),
		"private": mailWith(clip, "CM-Access: recipient"),
		"bulk":    mailWith(clip, "CM-Delivery: bulk"),
		"long":    mailWith(clip, "Subject: "+strings.Repeat("word ", 150)+"end"),
	} {
		saved := s.writeFile(name+".eml", []byte(mail))
		to := []string{"keep-" + name + "@plain.test", "small-" + name + "@plain.test", name + "@plain.test"}
		s.send(mail, to...)
		for _, rcpt := range to {
			said := s.cmmta("explain", "--from", "a@sender.test", "--to", rcpt, saved)
			if s.relay.wait(rcpt).holds(t, clip) != strings.Contains(said, "stays attached") {
				t.Errorf("the server did otherwise than this:\n%s", said)
			}
		}
	}
	if !s.relay.wait("long@plain.test").holds(t, clip) {
		t.Error("the rule did not see the end of a long field")
	}

	s.signIn("a@sender.test").submit("/defaults", "lifetime=7d")
	said := s.cmmta("explain", "--from", "A+tag@sender.test", "--to", "b@plain.test")
	wantContains(t, submatch(t, `lifetime(.*)`, said), "7 days", "the owner's setting")
}
