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
	s := startMediaSystem(t)
	parts := []string{"Content-Type: text/html\r\n\r\n<p>See the clips</p>"}
	for i := range 4 {
		grainy := testenv.FFmpeg(t, "clip.mp4", fmt.Sprintf("-f lavfi -i testsrc2=s=640x360:r=5:d=3,noise=alls=%d -preset ultrafast", 30+i))
		parts = append(parts, testenv.Attachment("clip.mp4", testenv.Read(t, grainy)))
	}
	mail := "From: a@sender.test\r\n" + testenv.Multipart("mixed", parts...)
	// The second time, the posters are there however busy the machine is.
	s.send(mail, "b@plain.test")
	for _, link := range s.relay.wait("b@plain.test").links(t) {
		get(t, link+"/poster.jpg")
	}
	s.send(mail, "c@plain.test")
	l := s.relay.wait("c@plain.test")
	leaves := l.leaves(t)
	if posters := strings.Count(leaves[0].Content, `src="cid:`); posters < 2 || len(leaves) != 1+posters || len(l.data) > 64_000 || strings.Count(leaves[0].Content, "Video, 0:03, ") != 4 {
		t.Fatalf("%d posters, %d parts and %d bytes:\n%s", posters, len(leaves), len(l.data), leaves[0].Content)
	}
	if size, err := jpeg.DecodeConfig(strings.NewReader(leaves[1].Content)); err != nil || size.Width != 640 {
		t.Error(size, err)
	}
}
