package rewrite

import (
	"bytes"
	"image"
	"image/jpeg"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func TestPosterGoesWithTheHTMLBody(t *testing.T) {
	var poster bytes.Buffer
	testenv.Check(t, jpeg.Encode(&poster, image.NewGray(image.Rect(0, 0, 640, 360)), nil))
	html := entity("text/html", "<p>Hi</p>")
	alternative := testenv.Multipart("alternative", helloPart, html)
	withLogo := testenv.Multipart("related", alternative, entity("image/png", "logo"))

	tests := []struct {
		raw         string
		wantTypes   string
		wantRelated int // how many multipart/related the base message has
	}{
		{mixed(html, audioPart), "text/html image/jpeg", 1},
		{mixed(alternative, audioPart), "text/plain text/html image/jpeg", 1},
		{mixed(withLogo, audioPart), "text/plain text/html image/png image/jpeg", 1},
		{"Subject: s\r\n" + testenv.Multipart("related", html, audioPart), "text/html image/jpeg", 1},
		{mixed(helloPart, audioPart), "text/plain", 0},
		{mixed(testenv.Multipart("alternative", html, html), audioPart), "text/html text/html", 0},
	}
	for _, test := range tests {
		res := split(t, test.raw)
		link := res.links[0]
		link.Poster = poster.Bytes()
		link.Duration = 83 * time.Second
		base := res.writeBase(t, []Link{link})
		imageTag := `src="cid:` + link.posterID() + "\"\r\n" + `width="442" height="249"`

		var types []string
		for _, leaf := range leavesOf(t, base) {
			types = append(types, leaf.Type)
			switch leaf.Type {
			case "text/html":
				showsPoster := strings.Contains(leaf.Content, imageTag)
				if showsPoster != (test.wantRelated > 0) || !strings.Contains(leaf.Content, "1:23") {
					t.Errorf("the HTML is wrong in:\n%s", base)
				}
			case "image/jpeg":
				if leaf.Content != poster.String() {
					t.Errorf("the poster is wrong in:\n%s", base)
				}
			}
		}
		if strings.Join(types, " ") != test.wantTypes || strings.Count(base, "multipart/related") != test.wantRelated {
			t.Errorf("got %v in:\n%s", types, base)
		}
	}
}
