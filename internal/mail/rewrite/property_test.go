package rewrite

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"mime/quotedprintable"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"cmmail/internal/testenv"
)

// The seed is fixed unless -rapid.seed gives another.
func init() {
	flag.Set("rapid.seed", "1")
	flag.Set("rapid.nofailfile", "true")
}

// A generator builds a message, and notes what a correct split does with it.
type generator struct {
	t     *rapid.T
	eol   string
	ids   int
	media [][]byte
	kept  []string
}

func (g *generator) pick(label string, n int) int { return rapid.IntRange(0, n-1).Draw(g.t, label) }

func (g *generator) lines(lines ...string) string { return strings.Join(lines, g.eol) }

func (g *generator) entity(depth int) string {
	g.ids++
	kinds := 7
	if depth > 3 {
		kinds = 4
	}
	switch g.pick("kind", kinds) {
	case 0:
		body := fmt.Sprintf("text %d %s end", g.ids, []string{"", g.eol + "--b1x" + g.eol, g.eol + "--" + g.eol, strings.Repeat("-", 70000)}[g.pick("text", 4)])
		g.kept = append(g.kept, fmt.Sprintf("text %d ", g.ids))
		return g.lines("Content-Type: text/"+[]string{"plain", "html"}[g.pick("subtype", 2)], "", body)
	case 1:
		content := append([]byte("%PDF"), testenv.WAV(100+g.pick("size", 3000), byte(g.ids))...)
		g.kept = append(g.kept, string(content))
		return g.file(content)
	case 2, 3:
		sizes := []int{minSize - 1, minSize, 57 * 100, 46000 + g.pick("near the window", 200), 300000}
		content := testenv.WAV(sizes[g.pick("size", len(sizes))], byte(g.ids))
		if len(content) < minSize {
			g.kept = append(g.kept, string(content))
		} else {
			g.media = append(g.media, content)
		}
		return g.file(content)
	case 4:
		inner := "Subject: inner" + g.eol + g.entity(depth+2)
		if g.pick("encoded", 2) == 1 {
			return g.lines("Content-Type: message/rfc822", "Content-Transfer-Encoding: base64", "", testenv.Base64([]byte(inner), 76, g.eol))
		}
		return g.lines("Content-Type: message/rfc822", "", inner)
	}
	boundary := fmt.Sprintf("b%d=", g.ids)
	out := g.lines("Content-Type: multipart/"+[]string{"mixed", "related", "alternative"}[g.pick("subtype", 3)]+`; boundary="`+boundary+`"`, "", "")
	out += []string{"", "preamble" + g.eol}[g.pick("preamble", 2)]
	for range 1 + g.pick("parts", 4) {
		out += g.lines("--"+boundary+[]string{"", " \t"}[g.pick("padding", 2)], g.entity(depth+1), "")
	}
	return out + "--" + boundary + "--" + []string{"", g.eol, g.eol + "epilogue"}[g.pick("epilogue", 3)]
}

func (g *generator) file(content []byte) string {
	encoding, body := "base64", ""
	switch choice := g.pick("encoding", 6); {
	case choice == 0:
		encoding, body = "binary", string(content)
		if g.eol == "\n" && strings.HasSuffix(body, "\r") {
			g.t.Skip("the last byte would join the delimiter")
		}
	case choice == 1:
		var b strings.Builder
		w := quotedprintable.NewWriter(&b)
		w.Binary = true
		w.Write(content)
		w.Close()
		encoding, body = "quoted-printable", b.String()
	case choice == 2 && len(content) >= minSize && content[0] == 'R': // the other parser cannot read it
		encoding, body = "x-uuencode", uuencode(content)
	default:
		width := []int{76, 72, 64, 75, 4, 1 << 20}[g.pick("width", 6)]
		body = testenv.Base64(content, width, []string{"", " "}[g.pick("spaces", 2)]+g.eol) + []string{"", g.eol}[g.pick("blank", 2)]
	}
	return g.lines("Content-Type: application/octet-stream", "Content-Transfer-Encoding: "+encoding, "", body)
}

// cutReader returns reads of the given sizes in turn.
type cutReader struct {
	r     io.Reader
	sizes []int
	n     int
}

func (c *cutReader) Read(p []byte) (int, error) {
	c.n++
	return c.r.Read(p[:min(len(p), c.sizes[c.n%len(c.sizes)])])
}

func TestSkeletonAndMediaRebuildEveryPart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := &generator{t: t, eol: rapid.SampledFrom([]string{"\r\n", "\n"}).Draw(t, "eol")}
		raw := "Subject: s" + g.eol + g.entity(0)
		sizes := rapid.SliceOfN(rapid.IntRange(1, 200000), 1, 5).Draw(t, "reads")
		res := split(t, raw, &cutReader{r: strings.NewReader(raw), sizes: sizes})
		if len(res.media) != len(g.media) {
			t.Fatalf("got %d media, want %d", len(res.media), len(g.media))
		}
		if len(g.media) == 0 {
			return
		}
		leaves := res.leaves(t)
		holds := func(s string) bool {
			return slices.ContainsFunc(leaves, func(l testenv.Leaf) bool { return strings.Contains(l.Content, s) })
		}
		for i, want := range g.media {
			if !bytes.Equal(res.content(i), want) || holds(string(want[:100])) || !holds(res.links[i].URL) {
				t.Fatalf("media %d was not replaced by its link", i)
			}
		}
		for _, want := range g.kept {
			if !holds(want) {
				t.Fatalf("the base message lost %.20q", want)
			}
		}
	})
}

// Whatever is done to a message, split's own checks hold: no byte is lost.
func TestMangledMailIsNeverChanged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		raw := "Subject: s\r\n" + (&generator{t: t, eol: "\r\n"}).entity(0)
		for range rapid.IntRange(1, 4).Draw(t, "faults") {
			at := rapid.IntRange(0, len(raw)).Draw(t, "at")
			cut := min(len(raw), at+rapid.SampledFrom([]int{0, 1, 50, 1 << 30}).Draw(t, "cut"))
			raw = raw[:at] + rapid.SampledFrom([]string{"", "*", "=", "\r", "\n", "\r\n\r\n", "\r\n--b1=\r\n", "\x00"}).Draw(t, "junk") + raw[cut:]
		}
		split(t, raw, nil)
	})
}

func TestDelimiterIsFoundAtEveryBufferEdge(t *testing.T) {
	edge := cap(newScanner(nil).buf)
	for _, near := range []int{edge, edge - maxDelimiter} {
		for size := near - 100; size < near-70; size++ {
			if res := split(t, mixed(text("a/b", strings.Repeat("x", size-20)), attached), nil); len(res.media) != 1 {
				t.Fatalf("missed the part after %d bytes", size)
			}
		}
	}
}
