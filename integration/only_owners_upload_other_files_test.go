package integration

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
)

func TestOnlyOwnersWithTheRuleUploadOtherFiles(t *testing.T) {
	t.Parallel()
	s := startSystem(t, `rule = [
		{to = ['kept@plain.test'], attachments = 'keep'},
		{from = ['a@sender.test'], other_files = '2KB'},
	]`)
	content := bytes.Repeat([]byte("Our plans.\n"), 500)
	path := s.writeFile("plans.txt", content)

	s.cmmta("send", "--from", "a@sender.test", "--to", "b@plain.test,kept@plain.test", path)
	wantFile(t, s.relay.wait("b@plain.test").link(t), content)
	if !s.relay.wait("kept@plain.test").holds(t, content) {
		t.Error("the recipient who keeps did not get the file")
	}
	wantContains(t, s.cmmtaFails("send", "--from", "z@sender.test", "--to", "b@plain.test", path), "not audio or video")
	small := s.writeFile("note.txt", []byte("A note."))
	wantContains(t, s.cmmtaFails("send", "--from", "a@sender.test", "--to", "b@plain.test", small), "only from 2")

	reply := replyTo(t, s.sendClip(1, "c@plain.test"), content, "")
	wantAnswer(t, reply, http.StatusUnsupportedMediaType, "not audio or video")
	board := strings.TrimSpace(s.cmstore("board", "a@sender.test", "Plans"))
	posted := post(t, board+"/posts", `{"upload": "`+uploadTo(t, board, content)+`"}`)
	wantAnswer(t, posted, http.StatusUnsupportedMediaType, "not audio or video")
}
