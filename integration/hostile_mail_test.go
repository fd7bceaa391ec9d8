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

func (s *hostileRun) endlessSMTP(t *testing.T) {
	c := dialSMTP(t, s.mx)
	c.flood("NOOP ", "x")
	wantContains(t, c.readUntilClosed(t), "500 5.5.2 A command may not exceed")

	const parts = "Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n"
	for _, c := range []struct{ start, unit, want string }{
		{start: "Subject: ", unit: "x", want: "header size limit of 1 MiB"},
		{unit: "X: y\r\n", want: "header size limit of 1 MiB"},
		{start: plainMail, unit: "x", want: "size limit of 4 MiB"},
		{start: parts + "Content-Type: ", unit: "x", want: "size limit of 4 MiB"},
	} {
		client := dialSMTP(t, s.mx)
		client.envelope("x@far.test", "u@sender.test")
		client.command("DATA", "354")
		client.flood(c.start, c.unit)
		wantContains(t, client.expect("552 5.3.4"), c.want)
		client.conn.Close()
	}

	// Where such a chunk ends is not known, so the server must take none of what follows for commands.
	for size, want := range map[string]string{
		"5000000000 LAST": "552 5.3.4",
		"many":            "501 5.5.4",
		"30 FIRST":        "501 5.5.4",
	} {
		c := dialSMTP(t, s.mx)
		c.envelope("x@far.test", "u@sender.test")
		c.write("BDAT " + size + "\r\nRSET\r\nQUIT\r\n")
		said := c.readUntilClosed(t)
		if !strings.HasPrefix(said, want) || strings.Count(said, "\n") != 1 {
			t.Errorf("BDAT %s gives %q", size, said)
		}
	}
}

func (s *hostileRun) smtpWithoutMail(t *testing.T) {
	for _, unit := range []string{"NOOP\r\n", "MAIL FROM:<>\r\nRSET\r\n", "RCPT TO:<u@sender.test>\r\n"} {
		c := dialSMTP(t, s.mx)
		c.flood("", unit)
		wantContains(t, c.readUntilClosed(t), "421 4.7.0 Too many commands")
	}

	// Each accepted message resets the count of commands.
	c := dialSMTP(t, s.filter)
	for range 2 {
		for range 60 {
			c.command("NOOP", "250")
		}
		c.envelope("a@sender.test", "b@plain.test")
		wantContains(t, c.data(plainMail), "250 ")
	}
}

func (s *hostileRun) manySMTPConnections(t *testing.T) {
	var crowd []*session
	for range 30 {
		crowd = append(crowd, dialFrom(t, "127.0.0.3", s.mx))
	}
	isRefused := func(c *session) bool { return strings.HasPrefix(c.reply(), "421 4.7.0 Too many connections") }
	if !slices.ContainsFunc(crowd, isRefused) {
		t.Error("all were let in")
	}
	s.wantServed(t)
}

func (s *hostileRun) excessiveMIME(t *testing.T) {
	var nested strings.Builder
	for i := range 10_000 {
		fmt.Fprintf(&nested, "Content-Type: multipart/mixed; boundary=%d=\r\n\r\n--%[1]d=\r\n", i)
	}

	last := testenv.Attachment("clip.wav", testenv.WAV(2000, 1)) + "\r\n"
	emptyParts := strings.Repeat("--b\r\n\r\nx\r\n", 100_000)
	manyParts := "Content-Type: multipart/mixed; boundary=b\r\n\r\n" + emptyParts + "--b\r\n" + last + "--b--\r\n"
	for why, body := range map[string]string{
		"is nested too deeply": nested.String() + last,
		"nested too deeply":    strings.Repeat("Content-Type: message/rfc822\r\n\r\n", 10_000) + last,
		"too many parts":       manyParts,
	} {
		to := s.newRecipient("plain.test")
		mail := "Subject: Tangled\r\n" + body
		s.send(mail, to)
		if s.relay.wait(to).withoutReceived() != mail {
			t.Errorf("%s: it did not go on as it came", why)
		}
		// Media that cannot be found cannot be protected.
		wantContains(t, sendMail(t, s.filter, "a@sender.test", "CM-Access: recipient\r\n"+mail, to), "554 ", why)
	}
}

// blackPNG returns a black square with one bit a pixel, which compresses about a thousandfold.
func blackPNG(side int) []byte {
	var rows bytes.Buffer
	packer, _ := zlib.NewWriterLevel(&rows, zlib.BestSpeed)
	packer.Write(make([]byte, side*(1+side/8))) // Each row begins with a filter byte.
	packer.Close()

	size := binary.BigEndian.AppendUint32(nil, uint32(side))
	header := slices.Concat(size, size, []byte{1, 0, 0, 0, 0})
	signature := []byte("\x89PNG\r\n\x1a\n")
	return slices.Concat(signature, pngChunk("IHDR", header), pngChunk("IDAT", rows.Bytes()), pngChunk("IEND", nil))
}

func pngChunk(kind string, data []byte) []byte {
	body := append([]byte(kind), data...)
	chunk := binary.BigEndian.AppendUint32(nil, uint32(len(data)))
	chunk = append(chunk, body...)
	return binary.BigEndian.AppendUint32(chunk, crc32.ChecksumIEEE(body))
}

func (s *hostileRun) decompressionBombs(t *testing.T) {
	picture := blackPNG(8000)
	for why, file := range map[string]string{
		"picture is too large": testenv.FFmpeg(t, "large.mov", "-i "+s.writeFile("large.png", picture)+" -c copy"),
		"longer than 12 hours": testenv.FFmpeg(t, "long.mp4",
			"-f lavfi -i testsrc=s=64x64:r=1/3600 -frames:v 100 -pix_fmt yuv420p -preset ultrafast"),
	} {
		to := s.newRecipient("plain.test")
		content := testenv.Read(t, file)
		s.send(mailWith(content), to)
		link := s.relay.wait(to).link(t)
		var got response
		waitFor(t, "a verdict", func() bool {
			got = get(t, link+"/master.m3u8")
			return got.status != http.StatusServiceUnavailable
		})
		if got.status != http.StatusUnprocessableEntity || !strings.Contains(got.body, why) {
			t.Errorf("got %d %.200s, want %q", got.status, got.body, why)
		}
		wantFile(t, link, content)
	}

	// A small picture becomes a slide, so only its size keeps the large one from that.
	for kind, slide := range map[string][]byte{"presentation": blackPNG(80), "file": picture} {
		to := s.newRecipient("plain.test")
		s.send(mailWithSMIL(`<smil><body><par><img src="slide.png"/><audio src="clip.wav"/></par></body></smil>`,
			mmsPart("image/png", "slide.png", slide), mmsPart("audio/wav", "clip.wav", testenv.WAV(32_044, 1))), to)
		wantContains(t, get(t, s.relay.wait(to).link(t)+"/info.json").body, `"kind":"`+kind+`"`)
	}
}

func TestOddOriginalRecipientsCostNoMail(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.relay.advertise("DSN")
	c := dialSMTP(t, s.filter)
	c.envelope("a@sender.test")
	for _, rcpt := range []string{
		"<b@plain.test> ORCPT=x400;c+3Dus NOTIFY=NEVER",
		"<c@plain.test> NOTIFY=NEVER orcpt=rfc822;j+C3+B6rg@plain.test",
		"<d@plain.test> ORCPT=rfc822;d+2Btag@plain.test", `<"e> ORCPT=x y"@plain.test>`,
	} {
		c.command("RCPT TO:"+rcpt, "250")
	}
	wantContains(t, c.data(plainMail), "250 ")
	wantContains(t, s.relay.wait("b@plain.test").commands, "<b@plain.test> NOTIFY=NEVER\n",
		"<c@plain.test> NOTIFY=NEVER\n", "ORCPT=rfc822;d+2Btag@plain.test", `<"e> ORCPT=x y"@plain.test>`)
}
