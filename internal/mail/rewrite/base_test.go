package rewrite

import (
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func TestPlainBaseMessage(t *testing.T) {
	got := split(t, "Bcc: secret@x.test\r\nContent-Length: 9\r\n"+mixed(helloPart, audioPart)).base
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
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestWhichBodiesGainTheLink(t *testing.T) {
	html := entity("text/html", "<p>Hi</p>")
	notes := "Content-Disposition: inline; filename=notes.txt\r\n" + helloPart
	savedMessage := testenv.Attachment("old.EML", []byte(mixed(helloPart, audioPart)))
	appleDouble := testenv.Multipart("appledouble", entity("application/applefile", "x"), audioPart)

	// want lists the types of the base message's parts, with a "+" for those that have the link.
	tests := map[string]struct{ raw, want string }{
		"alternative": {
			raw:  mixed(testenv.Multipart("alternative", helloPart, html), audioPart),
			want: "text/plain+ text/html+",
		},
		"between two halves": {
			raw:  testenv.Multipart("alternative", helloPart, mixed(html, audioPart, html)),
			want: "text/plain+ text/html+ text/html",
		},
		"media first":       {raw: mixed(audioPart, helloPart), want: "text/plain+"},
		"only media":        {raw: mixed(audioPart), want: "text/plain+"},
		"media is the body": {raw: audioPart, want: "text/plain+"},
		"text attachment":   {raw: mixed(notes, audioPart), want: "text/plain+ text/plain"},
		"saved message":     {raw: mixed(helloPart, savedMessage), want: "text/plain+ application/octet-stream"},
		"AppleDouble":       {raw: mixed(helloPart, appleDouble), want: "text/plain+"},
		"attached message": {
			raw:  mixed(entity("message/rfc822", testenv.Multipart("x", helloPart, audioPart))),
			want: "text/plain+ text/plain",
		},
		"emptied message": {
			raw:  mixed(helloPart, entity("message/rfc822", audioPart)),
			want: "text/plain+ text/plain+",
		},
		"beside signed text": {
			raw:  mixed(testenv.Multipart("signed", helloPart), audioPart),
			want: "text/plain+ text/plain",
		},
		"never closed": {
			raw:  strings.TrimSuffix(mixed(helloPart, audioPart), "--mixed--\r\n"),
			want: "text/plain+",
		},
	}
	for name, test := range tests {
		var types []string
		for _, leaf := range leavesOf(t, split(t, test.raw).base) {
			if strings.Contains(leaf.Content, firstURL) {
				leaf.Type += "+"
			}
			types = append(types, leaf.Type)
		}
		if got := strings.Join(types, " "); got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestTextSurvivesAnyCharset(t *testing.T) {
	const (
		name      = "día 🎬.wav"
		asciiName = "d?a ?.wav"
		htmlName  = "d&#237;a &#127916;.wav"
	)
	tests := []struct{ contentType, body, wantText, wantName string }{
		{"text/plain; charset=iso-8859-1", "\x93caf\xe9\x94", "“café”", name},
		{"text/plain; charset=iso-2022-jp", "\x1b$BF02h\x1b(B", "動画", name},
		{"text/plain; charset=utf-16le", "H\x00\xe9\x00", "Hé", name},
		{"text/plain; charset=UTF-16", "\xfe\xff\x00H\x00\xe9", "Hé", name},
		{"text/plain; charset=cp932", "\x93\xae", "動", name},
		{"text/plain", "café", "café", name},
		{"text/plain; charset=x-unheard-of", "caf\xe9", "caf\xe9", asciiName},
		{"text/plain; charset=shift_jis", "ok\x81", "ok", asciiName},
		{"text/html; charset=koi8-r", "\xd0\xd2\xc9", "при", htmlName},
		{"text/html; charset=iso-2022-jp", "\x1b$B<j\x1b(B", "手", htmlName},
	}
	for _, test := range tests {
		res := split(t, mixed(entity(test.contentType, test.body), testenv.Attachment(name, audio)))
		body := leavesOf(t, res.base)[0].Content
		hasBlock := strings.Contains(body, test.wantName) && strings.Contains(body, firstURL)
		if !strings.HasPrefix(body, test.wantText) || !hasBlock {
			t.Errorf("%s: got %q", test.contentType, body)
		}
	}
}

func TestDamagedBodyIsKeptUnderANewOne(t *testing.T) {
	damaged := encodedEntity("text/plain", "base64", "SGVs*bG8=")
	base := split(t, mixed(damaged, audioPart)).base
	if !strings.Contains(base, damaged) || !strings.Contains(base, "\r\n"+firstURL+"\r\n") {
		t.Errorf("got\n%s", base)
	}
}

func TestTextThatLooksLikeAHeaderIsLeftAsItIs(t *testing.T) {
	base := split(t, mixed("Note: look at this", audioPart)).base
	if !strings.Contains(base, "--mixed\r\nNote: look at this\r\n--mixed") {
		t.Errorf("got\n%s", base)
	}
}

func TestTextCannotPoseAsADelimiter(t *testing.T) {
	body := "a \r\n--mixed--\r\n" + strings.Repeat("x", 75) + "--mixed\r\nb\rc\t\r\n"
	res := split(t, mixed(encodedEntity("text/plain", "base64", inBase64([]byte(body))), audioPart))
	leaves := leavesOf(t, res.base)
	if len(leaves) != 1 || !strings.HasPrefix(leaves[0].Content, body) {
		t.Errorf("got %q", leaves)
	}
}

func TestPlaceInHTML(t *testing.T) {
	const startTag = `<a href="` + firstURL + `">`
	attachment := "Content-ID: <v@x>\r\n" + testenv.Attachment("<b>.wav", audio)

	// In the results, § stands for the block.
	tests := map[string]string{
		"<BODY>Hi</BODY></html>":                        "<BODY>Hi§</BODY></html>",
		"<body><!-- </body> -->Hi":                      "<body><!-- </body> -->Hi§",
		"<body>quote</body><p>Hi</p></body>":            "<body>quote</body><p>Hi</p>§</body>",
		"Hi<!-- never closed":                           "Hi§<!-- never closed",
		"Hi<style>p{}":                                  "Hi§<style>p{}",
		`Hi<a href="cut`:                                `Hi§<a href="cut`,
		`<video><source src="cid:v%40x">old</video>!`:   " " + startTag + "&lt;b&gt;.wav</a> !§",
		`<a href="cid:v@x">see</a><img src="cid:logo">`: startTag + `see</a><img src="cid:logo">§`,
	}
	for html, want := range tests {
		res := split(t, mixed(entity("text/html", html), attachment))
		block, err := htmlBlock(res.links)
		testenv.Check(t, err)
		if strings.Contains(block, "<b>") {
			t.Fatalf("the file name is not escaped in %s", block)
		}

		body := leavesOf(t, res.base)[0].Content
		if got := strings.Replace(body, strings.ReplaceAll(block, "\n", "\r\n"), "§", 1); got != want {
			t.Errorf("%s: got %s, want %s", html, got, want)
		}
	}
}

func TestAvailability(t *testing.T) {
	expires := time.Date(2027, 1, 20, 9, 0, 0, 0, time.UTC)
	tests := []struct {
		link Link
		want string
	}{
		{Link{}, "Does not expire"},
		{Link{Expires: expires}, "Available until 20 January 2027, 09:00 UTC"},
		{Link{Expires: expires, Unpromised: true}, "Available for as long as there is room for it"},
		{Link{InSent: true}, "Kept as long as this mail is. Deleting it withdraws the recipients' links"},
		{Link{ForRecipient: true}, "Does not expire. Only you can open it, with a code that is mailed to you"},
	}
	for _, test := range tests {
		if got := test.link.availability(); got != test.want {
			t.Errorf("%+v: got %q, want %q", test.link, got, test.want)
		}
	}
}
