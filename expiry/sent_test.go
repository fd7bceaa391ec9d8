package expiry

import (
	"io"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func (w *watchTest) saveMessage(content string) string {
	message := "Message-ID: <1@x>\r\nBcc: b@x\r\nMIME-Version: 1.0\r\n" + content
	command := w.client.Append("Sent", int64(len(message)), nil)
	io.WriteString(command, message)
	testenv.Check(w.t, command.Close())
	_, err := command.Wait()
	testenv.Check(w.t, err)
	return message
}

func TestSentCopyLosesOnlyWhatTheStoreHas(t *testing.T) {
	w := newWatchTest(t)
	w.watcher.cfg.Media.MinSize = 1 << 30 // A rule had a lower one.
	size := len(contentOf(0))
	recording := testenv.Attachment("b.wav", testenv.WAV(2*size, 7))
	document := testenv.Attachment("c.zip", []byte(strings.Repeat("PK", size)))
	sentFile := testenv.Attachment("a.wav", contentOf(0))
	w.saveMessage(testenv.Multipart("mixed", recording, document, sentFile))

	w.checkAndWant("held")
	sent := w.sent()
	for _, want := range []string{recording, document, "Bcc: b@x", "media.test/cm/"} {
		if !strings.Contains(sent, want) {
			t.Errorf("Sent has lost %.90q", want)
		}
	}
	if strings.Contains(sent, sentFile) {
		t.Error("Sent still has the file that was linked")
	}
}

func TestSignedCopyInSentStays(t *testing.T) {
	w := newWatchTest(t)
	message := w.saveMessage(testenv.Multipart("signed", testenv.Attachment("a.wav", contentOf(0)), "\r\nsignature"))
	w.checkAndWant("free")
	if sent := w.sent(); sent != message {
		t.Errorf("Sent has %q", sent)
	}
}
