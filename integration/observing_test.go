package integration

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestObservedMailIsUnchangedAndItsTotalsLast(t *testing.T) {
	t.Parallel()
	metrics := freeAddress()
	s := startSystem(t, "metrics.listen = '"+metrics+"'", `rule = [{attachments = "observe"}]`)
	mail := mailWithFile("private name.wav", clip)
	s.send(mail, "b@plain.test", "c@plain.test")
	s.send(plainMail, "d@plain.test")
	s.waitForLog(fmt.Sprintf("recipients=2 files=1 stored_bytes=%d unsent_bytes=%d", len(clip), 2*len(clip)))
	s.drain()
	if s.relay.wait("b@plain.test").withoutReceived() != mail || len(s.files("media", "uploads")) > 0 {
		t.Error("the mail was changed, or its media was stored")
	}
	if strings.Contains(s.log(), "private name") {
		t.Error("the log names a file")
	}

	s.stop()
	s.cmstore("backup", s.path("backup.tar"))
	check(t, os.RemoveAll(s.path("data")))
	s.cmstore("restore", s.path("backup.tar"))
	s.start()
	wantContains(t, s.cmstore("stats"), "Observed  2 mails since", "1 would have had links",
		"400 KB would not have been sent, and 200 KB would have been stored", "a@sender.test")
	wantContains(t, get(t, "http://"+metrics+"/metrics").body,
		"cmmail_observed_seen_total 2\n", "cmmail_observed_files_total 1\n")

	wantContains(t, s.cmstore("stats", "--json", "--reset-observed"), fmt.Sprintf(`"unsent_bytes": %d`, 2*len(clip)))
	if stats := s.cmstore("stats"); strings.Contains(stats, "Observed") {
		t.Errorf("after a reset:\n%s", stats)
	}
}
