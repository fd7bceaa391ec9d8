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
	jpeg.Encode(&poster, image.NewGray(image.Rect(0, 0, 640, 360)), nil)
	html, logo := text("text/html", "<p>Hi</p>"), text("image/png", "logo")
	for _, c := range []struct {
		raw, leaves string
		related     int
	}{
		{mixed(html, attached), "text/html image/jpeg", 1},
		{mixed(testenv.Multipart("alternative", hello, html), attached), "text/plain text/html image/jpeg", 1},
		{mixed(testenv.Multipart("related", testenv.Multipart("alternative", hello, html), logo), attached), "text/plain text/html image/png image/jpeg", 1},
		{"Subject: s\r\n" + testenv.Multipart("related", html, attached), "text/html image/jpeg", 1},
		{mixed(hello, attached), "text/plain", 0},
		{mixed(testenv.Multipart("alternative", html, html), attached), "text/html text/html", 0},
	} {
		r := split(t, c.raw, nil)
		r.links[0].Poster, r.links[0].Duration = poster.Bytes(), 83*time.Second
		var base strings.Builder
		if err := r.layout.WriteBase(&base, bytes.NewReader(r.skeleton), r.links); err != nil {
			t.Fatal(err)
		}
		r.base = base.String()
		var types []string
		for _, leaf := range r.leaves(t) {
			types = append(types, leaf.Type)
			shown := strings.Contains(leaf.Content, `src="cid:`+r.links[0].posterID()+"\"\r\n"+`width="442" height="249"`)
			if leaf.Type == "text/html" && (shown != (c.related > 0) || !strings.Contains(leaf.Content, "1:23")) ||
				leaf.Type == "image/jpeg" && leaf.Content != poster.String() {
				t.Errorf("a wrong %s in:\n%s", leaf.Type, r.base)
			}
		}
		if strings.Join(types, " ") != c.leaves || strings.Count(r.base, "multipart/related") != c.related {
			t.Errorf("got %v in:\n%s", types, r.base)
		}
	}
}
