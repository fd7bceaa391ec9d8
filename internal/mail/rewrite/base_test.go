package rewrite

import (
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

const url0 = "https://media.test/cm/token0x"

func TestPlainBaseMessage(t *testing.T) {
	got := split(t, "Bcc: secret@x.test\r\nContent-Length: 9\r\n"+mixed(hello, attached), nil).base
	want := strings.ReplaceAll(`Subject: s
Content-Type: multipart/mixed; boundary=mixed
Link-Expiration: <https://media.test/cm/token0x> Wed, 20 Jan 2027 09:00:00 +0000
MIME-Version: 1.0

--mixed
Content-Type: text/plain
Content-Transfer-Encoding: quoted-printable

Hello

________________________________________
Audio: a.wav (5.0 KB)
Available until 20 January 2027, 09:00 UTC. Listen or download:
https://media.test/cm/token0x

--mixed--
`, "\n", "\r\n")
	if got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestWhichBodiesGainTheLink(t *testing.T) {
	html := text("text/html", "<p>Hi</p>")
	notes := "Content-Disposition: inline; filename=notes.txt\r\n" + hello
	for name, c := range map[string]struct{ raw, want string }{
		"alternative":        {mixed(testenv.Multipart("alternative", hello, html), attached), "text/plain+ text/html+"},
		"between two halves": {testenv.Multipart("alternative", hello, mixed(html, attached, html)), "text/plain+ text/html+ text/html"},
		"media first":        {mixed(attached, hello), "text/plain+"},
		"only media":         {mixed(attached), "text/plain+"},
		"media is the body":  {attached, "text/plain+"},
		"text attachment":    {mixed(notes, attached), "text/plain+ text/plain"},
		"attached message":   {mixed(text("message/rfc822", testenv.Multipart("x", hello, attached))), "text/plain+ text/plain"},
		"saved message":      {mixed(hello, testenv.Attachment("old.EML", []byte(mixed(hello, attached)))), "text/plain+ application/octet-stream"},
		"emptied message":    {mixed(hello, text("message/rfc822", attached)), "text/plain+ text/plain+"},
		"beside signed text": {mixed(testenv.Multipart("signed", hello), attached), "text/plain+ text/plain"},
		"AppleDouble":        {mixed(hello, testenv.Multipart("appledouble", text("application/applefile", "x"), attached)), "text/plain+"},
		"never closed":       {strings.TrimSuffix(mixed(hello, attached), "--mixed--\r\n"), "text/plain+"},
	} {
		var got []string
		for _, leaf := range split(t, c.raw, nil).leaves(t) {
			got = append(got, leaf.Type+map[bool]string{true: "+"}[strings.Contains(leaf.Content, url0)])
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}

func TestTextSurvivesAnyCharset(t *testing.T) {
	for _, c := range []struct{ contentType, body, text, name string }{
		{"text/plain; charset=iso-8859-1", "\x93caf\xe9\x94", "“café”", "día 🎬.wav"},
		{"text/plain; charset=iso-2022-jp", "\x1b$BF02h\x1b(B", "動画", "día 🎬.wav"},
		{"text/plain; charset=utf-16le", "H\x00\xe9\x00", "Hé", "día 🎬.wav"},
		{"text/plain; charset=UTF-16", "\xfe\xff\x00H\x00\xe9", "Hé", "día 🎬.wav"},
		{"text/plain; charset=cp932", "\x93\xae", "動", "día 🎬.wav"},
		{"text/plain", "café", "café", "día 🎬.wav"},
		{"text/plain; charset=x-unheard-of", "caf\xe9", "caf\xe9", "d?a ?.wav"},
		{"text/plain; charset=shift_jis", "ok\x81", "ok", "d?a ?.wav"},
		{"text/html; charset=koi8-r", "\xd0\xd2\xc9", "при", "d&#237;a &#127916;.wav"},
		{"text/html; charset=iso-2022-jp", "\x1b$B<j\x1b(B", "手", "d&#237;a &#127916;.wav"},
	} {
		body := split(t, mixed(text(c.contentType, c.body), testenv.Attachment("día 🎬.wav", clip1)), nil).leaves(t)[0].Content
		if !strings.HasPrefix(body, c.text) || !strings.Contains(body, c.name) || !strings.Contains(body, url0) {
			t.Errorf("%s: got %q", c.contentType, body)
		}
	}
}

func TestDamagedBodyIsKeptUnderANewOne(t *testing.T) {
	damaged := "Content-Transfer-Encoding: base64\r\n" + text("text/plain", "SGVs*bG8=")
	base := split(t, mixed(damaged, attached), nil).base
	if !strings.Contains(base, damaged) || !strings.Contains(base, "\r\n"+url0+"\r\n") {
		t.Errorf("got\n%s", base)
	}
}

func TestTextThatLooksLikeAHeaderIsLeftAsItIs(t *testing.T) {
	const note = "--mixed\r\nNote: look at this\r\n--mixed"
	if base := split(t, mixed("Note: look at this", attached), nil).base; !strings.Contains(base, note) {
		t.Errorf("got\n%s", base)
	}
}

func TestTextCannotPoseAsADelimiter(t *testing.T) {
	body := "a \r\n--mixed--\r\n" + strings.Repeat("x", 75) + "--mixed\r\nb\rc\t\r\n"
	part := "Content-Transfer-Encoding: base64\r\n" + text("text/plain", testenv.Base64([]byte(body), 76, "\r\n"))
	if leaves := split(t, mixed(part, attached), nil).leaves(t); len(leaves) != 1 || !strings.HasPrefix(leaves[0].Content, body) {
		t.Errorf("got %q", leaves)
	}
}

func TestPlaceInHTML(t *testing.T) {
	link := ` <a href="` + url0 + `">&lt;b&gt;.wav</a> `
	for html, want := range map[string]string{
		"<BODY>Hi</BODY></html>":                        "<BODY>Hi§</BODY></html>",
		"<body><!-- </body> -->Hi":                      "<body><!-- </body> -->Hi§",
		"<body>quote</body><p>Hi</p></body>":            "<body>quote</body><p>Hi</p>§</body>",
		"Hi<!-- never closed":                           "Hi§<!-- never closed",
		"Hi<style>p{}":                                  "Hi§<style>p{}",
		`Hi<a href="cut`:                                `Hi§<a href="cut`,
		`<video><source src="cid:v%40x">old</video>!`:   link + "!§",
		`<a href="cid:v@x">see</a><img src="cid:logo">`: `<a href="` + url0 + `">see</a><img src="cid:logo">§`,
	} {
		res := split(t, mixed(text("text/html", html), "Content-ID: <v@x>\r\n"+testenv.Attachment("<b>.wav", clip1)), nil)
		block, _ := htmlBlock(res.links)
		got := strings.Replace(res.leaves(t)[0].Content, strings.ReplaceAll(block, "\n", "\r\n"), "§", 1)
		if got != want || strings.Contains(block, "<b>") {
			t.Errorf("%s: got %s", html, got)
		}
	}
}
