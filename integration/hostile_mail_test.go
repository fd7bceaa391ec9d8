package integration

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/http"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func (s *siege) endlessSMTP(t *testing.T) {
	c := greet(t, s.mx)
	c.flood("NOOP ", "x")
	wantAll(t, c.lastWords(t), "500 5.5.2 A command may not exceed")

	const parts = "Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n"
	for _, c := range []struct{ start, unit, want string }{
		{"Subject: ", "x", "header size limit of 1 MiB"},
		{"", "X: y\r\n", "header size limit of 1 MiB"},
		{plainMail, "x", "size limit of 4 MiB"},
		{parts + "Content-Type: ", "x", "size limit of 4 MiB"},
	} {
		client := greet(t, s.mx)
		client.envelope("x@far.test", "u@sender.test")
		client.say("DATA", "354")
		client.flood(c.start, c.unit)
		wantAll(t, client.expect("552 5.3.4"), c.want)
		client.conn.Close()
	}

	// The end of such a chunk is not known, so none of it may be taken for commands.
	for size, want := range map[string]string{"5000000000 LAST": "552 5.3.4", "many": "501 5.5.4", "30 FIRST": "501 5.5.4"} {
		c := greet(t, s.mx)
		c.envelope("x@far.test", "u@sender.test")
		c.write("BDAT " + size + "\r\nRSET\r\nQUIT\r\n")
		if said := c.lastWords(t); !strings.HasPrefix(said, want) || strings.Count(said, "\n") != 1 {
			t.Errorf("BDAT %s gives %q", size, said)
		}
	}
}

func (s *siege) smtpWithoutMail(t *testing.T) {
	for _, unit := range []string{"NOOP\r\n", "MAIL FROM:<>\r\nRSET\r\n", "RCPT TO:<u@sender.test>\r\n"} {
		c := greet(t, s.mx)
		c.flood("", unit)
		wantAll(t, c.lastWords(t), "421 4.7.0 Too many commands")
	}
	// Each message earns as many again.
	c := greet(t, s.filter)
	for range 2 {
		for range 60 {
			c.say("NOOP", "250")
		}
		c.envelope("a@sender.test", "b@plain.test")
		wantAll(t, c.data(plainMail), "250 ")
	}
}

func (s *siege) smtpCrowd(t *testing.T) {
	var crowd []*talk
	for range 30 {
		crowd = append(crowd, connectFrom(t, "127.0.0.3", s.mx))
	}
	if !slices.ContainsFunc(crowd, func(c *talk) bool { return strings.HasPrefix(c.reply(), "421 4.7.0 Too many connections") }) {
		t.Error("all were let in")
	}
	s.wantServed(t)
}

func (s *siege) tangledMIME(t *testing.T) {
	var nested strings.Builder
	for i := range 10_000 {
		fmt.Fprintf(&nested, "Content-Type: multipart/mixed; boundary=%d=\r\n\r\n--%[1]d=\r\n", i)
	}
	last := testenv.Attachment("clip.wav", testenv.WAV(2000, 1)) + "\r\n"
	for why, body := range map[string]string{
		"is nested too deeply": nested.String() + last,
		"nested too deeply":    strings.Repeat("Content-Type: message/rfc822\r\n\r\n", 10_000) + last,
		"too many parts":       "Content-Type: multipart/mixed; boundary=b\r\n\r\n" + strings.Repeat("--b\r\n\r\nx\r\n", 100_000) + "--b\r\n" + last + "--b--\r\n",
	} {
		to, message := s.newRecipient("plain.test"), "Subject: Tangled\r\n"+body
		if s.send(message, to); s.relay.wait(to).belowTrace() != message {
			t.Errorf("%s: it did not go on as it came", why)
		}
		// Media that cannot be found cannot be protected.
		wantAll(t, try(t, s.filter, "a@sender.test", "CM-Access: recipient\r\n"+message, to), "554 ", why)
	}
}

// blackPNG is a square of one bit a pixel, which packs a thousandfold.
func blackPNG(side int) []byte {
	chunk := func(kind string, data []byte) []byte {
		named := append([]byte(kind), data...)
		return binary.BigEndian.AppendUint32(append(binary.BigEndian.AppendUint32(nil, uint32(len(data))), named...), crc32.ChecksumIEEE(named))
	}
	var rows bytes.Buffer
	packer, _ := zlib.NewWriterLevel(&rows, zlib.BestSpeed)
	packer.Write(make([]byte, side*(1+side/8)))
	packer.Close()
	size := binary.BigEndian.AppendUint32(nil, uint32(side))
	return slices.Concat([]byte("\x89PNG\r\n\x1a\n"), chunk("IHDR", slices.Concat(size, size, []byte{1, 0, 0, 0, 0})), chunk("IDAT", rows.Bytes()), chunk("IEND", nil))
}

func (s *siege) bombs(t *testing.T) {
	picture := blackPNG(8000)
	for why, file := range map[string]string{
		"picture is too large": testenv.FFmpeg(t, "large.mov", "-i "+s.file("large.png", picture)+" -c copy"),
		"longer than 12 hours": testenv.FFmpeg(t, "long.mp4", "-f lavfi -i testsrc=s=64x64:r=1/3600 -frames:v 100 -pix_fmt yuv420p -preset ultrafast"),
	} {
		to, content := s.newRecipient("plain.test"), testenv.Read(t, file)
		s.send(mailWith(content), to)
		link := s.relay.wait(to).link(t)
		var got response
		waitFor(t, "a verdict", func() bool { got = get(t, link+"/master.m3u8"); return got.status != http.StatusServiceUnavailable })
		if got.status != http.StatusUnprocessableEntity || !strings.Contains(got.body, why) {
			t.Errorf("got %d %.200s, want %q", got.status, got.body, why)
		}
		wantFile(t, link, content)
	}

	// Only its size keeps the picture from being a slide.
	for kind, slide := range map[string][]byte{"presentation": blackPNG(80), "file": picture} {
		to := s.newRecipient("plain.test")
		s.send(mailWithSMIL(`<smil><body><par><img src="slide.png"/><audio src="clip.wav"/></par></body></smil>`,
			piece("image/png", "slide.png", slide), piece("audio/wav", "clip.wav", testenv.WAV(32_044, 1))), to)
		wantAll(t, get(t, s.relay.wait(to).link(t)+"/info.json").body, `"kind":"`+kind+`"`)
	}
}

func TestOddOriginalRecipientsCostNoMail(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.offer("DSN")
	c := greet(t, s.filter)
	c.envelope("a@sender.test")
	for _, rcpt := range []string{
		"<b@plain.test> ORCPT=x400;c+3Dus NOTIFY=NEVER", "<c@plain.test> NOTIFY=NEVER orcpt=rfc822;j+C3+B6rg@plain.test",
		"<d@plain.test> ORCPT=rfc822;d+2Btag@plain.test", `<"e> ORCPT=x y"@plain.test>`,
	} {
		c.say("RCPT TO:"+rcpt, "250")
	}
	wantAll(t, c.data(plainMail), "250 ")
	wantAll(t, s.relay.wait("b@plain.test").commands, "<b@plain.test> NOTIFY=NEVER\n", "<c@plain.test> NOTIFY=NEVER\n", "ORCPT=rfc822;d+2Btag@plain.test", `<"e> ORCPT=x y"@plain.test>`)
}
