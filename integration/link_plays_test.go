package integration

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestPhoneRecordingPlays(t *testing.T) {
	t.Parallel()
	sendAndPlay(t, testenv.Corpus(t, "media/iphone6s-h264-rot90.mov")[0], "player.videoHeight > player.videoWidth")
}

func TestSampleVideoPlays(t *testing.T) {
	t.Parallel()
	sendAndPlay(t, sampleVideo(), "player.videoWidth > player.videoHeight")
}

// sendAndPlay sends a video with swaks to two recipients, and plays both links in a browser, each
// time after a crash of the server. rightShape is a JavaScript condition on the picture.
func sendAndPlay(t *testing.T, file, rightShape string) {
	s := startMediaSystem(t)
	output(t, exec.Command(testenv.Tool(t, "swaks"), "--server", s.filter, "--helo", "client.test",
		"--from", "A+trip@sender.test", "--to", "b@plain.test,c@plain.test",
		"--h-From", "Alice Adams <a@sender.test>", "--h-Subject", "From our trip",
		"--body", "See the clip", "--attach", "@"+file, "--silent"))
	messages := []message{s.relay.wait("b@plain.test"), s.relay.wait("c@plain.test")}
	if messages[0].link(t) == messages[1].link(t) {
		t.Fatal("the recipients share a link")
	}

	s.drain()
	b := newBrowser(t)

	for range 2 {
		s.kill()
		s.start()
		for _, msg := range messages {
			if len(msg.data) > 3000 {
				t.Errorf("the mail has %d bytes", len(msg.data))
			}
			b.play(msg.link(t))
			b.waitUntil(rightShape)
			wantFile(t, msg.link(t), testenv.Read(t, file))
		}
	}

	b.photograph("page-" + strings.TrimPrefix(filepath.Ext(file), "."))
	waitFor(t, "both plays to be recorded", func() bool {
		links := s.list()[0].Links
		return links[0].Played >= 0.3 && links[1].Played >= 0.3
	})
	all := s.list()
	if len(all) != 1 || all[0].Owner != "a@sender.test" || all[0].Name != filepath.Base(file) ||
		len(s.files("media")) != 1 {
		t.Errorf("stored: %+v", all)
	}
}

func TestPageSaysWhenItCannotPlay(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	name := `<img src=x onerror=alert(1)>` + strings.Repeat("long", 40) + ".amr"
	brokenFLAC := append([]byte("fLaC\x00\x00\x00\x22"), make([]byte, 2000)...)
	const header = "From: \"<b>A</b>\" <a@sender.test>\r\nSubject: <script>x</script>\r\n"
	s.send(header+testenv.Attachment(name, brokenFLAC)+"\r\n", "b@plain.test")
	b := newBrowser(t)

	b.open(s.relay.wait("b@plain.test").link(t))
	b.waitUntil(`document.body.innerText.includes("cannot play")`)
	wantContains(t, b.text(), name, "could not be converted", "<script>x</script>", "<b>A</b>", "Download")

	b.photograph("unplayable")
	b.open(s.url + "/cm/unknown")
	b.photograph("unknown")
}
