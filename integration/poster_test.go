package integration

import (
	"fmt"
	"image/jpeg"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestHTMLMailShowsPostersAndStaysSmall(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "rule = [{to = ['bare@*'], poster = false}]")

	parts := []string{"Content-Type: text/html\r\n\r\n<p>See the clips</p>"}
	for i := range 4 {
		grainy := testenv.FFmpeg(t, "clip.mp4",
			fmt.Sprintf("-f lavfi -i testsrc2=s=640x360:r=5:d=3,noise=alls=%d -preset ultrafast", 30+i))
		parts = append(parts, testenv.Attachment("clip.mp4", testenv.Read(t, grainy)))
	}

	mail := "From: a@sender.test\r\n" + testenv.Multipart("mixed", parts...)
	// The first mail has the posters made, so the second has them however busy the machine is.
	s.send(mail, "b@plain.test")
	for _, link := range s.relay.wait("b@plain.test").links(t) {
		get(t, link+"/poster.jpg")
	}

	s.send(mail, "bare@plain.test", "c@plain.test")
	if bare := s.relay.wait("bare@plain.test"); len(bare.leaves(t)) != 1 || strings.Contains(bare.text(t), "cid:") {
		t.Errorf("the rule has not removed the posters:\n%.3000s", bare.data)
	}
	msg := s.relay.wait("c@plain.test")
	leaves := msg.leaves(t)
	posters := strings.Count(leaves[0].Content, `src="cid:`)
	html := leaves[0].Content
	if posters < 2 || len(leaves) != 1+posters || len(msg.data) > 64_000 || strings.Count(html, "Video, 0:03, ") != 4 {
		t.Fatalf("%d posters, %d parts and %d bytes:\n%s", posters, len(leaves), len(msg.data), html)
	}

	size, err := jpeg.DecodeConfig(strings.NewReader(leaves[1].Content))
	if err != nil || size.Width != 640 {
		t.Error(size, err)
	}
}
