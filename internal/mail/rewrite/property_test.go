package rewrite

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"mime/quotedprintable"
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

// A generator builds a random message, and records what a correct split does with it.
type generator struct {
	t      *rapid.T
	eol    string
	lastID int
	// otherFiles is the option of that name.
	otherFiles int64
	// parsable says that the other parser must be able to read every part.
	parsable bool

	media [][]byte // the content of each file that must be extracted
	kept  []string // texts that the base message must hold
}

// pick returns a number below n.
func (g *generator) pick(label string, n int) int {
	return rapid.IntRange(0, n-1).Draw(g.t, label)
}

func oneOf[T any](g *generator, label string, choices ...T) T {
	return choices[g.pick(label, len(choices))]
}

func (g *generator) lines(lines ...string) string {
	return strings.Join(lines, g.eol)
}

func (g *generator) entity(depth int) string {
	g.lastID++
	kinds := 7
	if depth > 3 {
		kinds = 4 // only those without children
	}
	switch g.pick("kind", kinds) {
	case 0:
		return g.text()
	case 1:
		return g.document()
	case 2, 3:
		return g.recording()
	case 4:
		return g.attachedMessage(depth)
	default:
		return g.multipart(depth)
	}
}

func (g *generator) text() string {
	start := fmt.Sprintf("text %d ", g.lastID)
	g.kept = append(g.kept, start)
	dashes := oneOf(g, "text", "", g.eol+"--b1x"+g.eol, g.eol+"--"+g.eol, strings.Repeat("-", 70000))
	return g.lines("Content-Type: text/"+oneOf(g, "subtype", "plain", "html"), "", start+dashes+" end")
}

func (g *generator) document() string {
	size := 100 + g.pick("size", 3000)
	if g.otherFiles > 0 {
		size = oneOf(g, "size near the threshold", size, int(g.otherFiles)-1, int(g.otherFiles))
	}
	content := append([]byte("%PDF"), testenv.WAV(size-len("%PDF"), byte(g.lastID))...)
	if int64(size) == g.otherFiles {
		g.media = append(g.media, content)
	} else {
		g.kept = append(g.kept, string(content))
	}
	return g.file(content)
}

func (g *generator) recording() string {
	nearWindow := 46000 + g.pick("near the window", 200)
	size := oneOf(g, "size", minSize-1, minSize, 57*100, nearWindow, 300000)
	content := testenv.WAV(size, byte(g.lastID))
	if size < minSize {
		g.kept = append(g.kept, string(content))
	} else {
		g.media = append(g.media, content)
	}
	return g.file(content)
}

func (g *generator) attachedMessage(depth int) string {
	inner := "Subject: inner" + g.eol + g.entity(depth+2)
	if !oneOf(g, "encoded", false, true) {
		return g.lines("Content-Type: message/rfc822", "", inner)
	}
	body := testenv.Base64([]byte(inner), 76, g.eol)
	return g.lines("Content-Type: message/rfc822", "Content-Transfer-Encoding: base64", "", body)
}

func (g *generator) multipart(depth int) string {
	boundary := fmt.Sprintf("b%d=", g.lastID)
	subtype := oneOf(g, "subtype", "mixed", "related", "alternative")
	out := g.lines("Content-Type: multipart/"+subtype+`; boundary="`+boundary+`"`, "", "")
	out += oneOf(g, "preamble", "", "preamble"+g.eol)
	for range 1 + g.pick("parts", 4) {
		delimiter := "--" + boundary + oneOf(g, "padding", "", " \t")
		out += g.lines(delimiter, g.entity(depth+1), "")
	}
	return out + "--" + boundary + "--" + oneOf(g, "epilogue", "", g.eol, g.eol+"epilogue")
}

func (g *generator) file(content []byte) string {
	encoding, body := g.encode(content)
	return g.lines("Content-Type: application/octet-stream", "Content-Transfer-Encoding: "+encoding, "", body)
}

func (g *generator) encode(content []byte) (encoding, body string) {
	// The other parser cannot read uuencode, so that is used only for what will be extracted.
	willBeExtracted := len(content) >= minSize && bytes.HasPrefix(content, []byte("RIFF"))
	switch choice := g.pick("encoding", 6); {
	case choice == 0:
		if g.eol == "\n" && bytes.HasSuffix(content, []byte("\r")) {
			g.t.Skip("the last byte would join the delimiter")
		}
		return "binary", string(content)
	case choice == 1:
		var b strings.Builder
		w := quotedprintable.NewWriter(&b)
		w.Binary = true
		w.Write(content)
		w.Close()
		return "quoted-printable", b.String()
	case choice == 2 && willBeExtracted && !g.parsable:
		return "x-uuencode", uuencode(content)
	default:
		width := oneOf(g, "width", 76, 72, 64, 75, 4, 1<<20)
		lineEnd := oneOf(g, "spaces", "", " ") + g.eol
		return "base64", testenv.Base64(content, width, lineEnd) + oneOf(g, "blank", "", g.eol)
	}
}

// A cutReader returns reads of the given sizes in turn.
type cutReader struct {
	r     io.Reader
	sizes []int
	reads int
}

func (c *cutReader) Read(p []byte) (int, error) {
	c.reads++
	size := c.sizes[c.reads%len(c.sizes)]
	return c.r.Read(p[:min(len(p), size)])
}

func TestSkeletonAndMediaRebuildEveryPart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := &generator{t: t, eol: rapid.SampledFrom([]string{"\r\n", "\n"}).Draw(t, "eol")}
		raw := "Subject: s" + g.eol + g.entity(0)
		sizes := rapid.SliceOfN(rapid.IntRange(1, 200000), 1, 5).Draw(t, "reads")

		res := splitFrom(t, raw, &cutReader{r: strings.NewReader(raw), sizes: sizes}, Options{MinSize: minSize})
		if len(res.media) != len(g.media) {
			t.Fatalf("got %d media, want %d", len(res.media), len(g.media))
		}
		if len(g.media) == 0 {
			return
		}

		leaves := leavesOf(t, res.base)
		for i, want := range g.media {
			if !bytes.Equal(res.content(i), want) {
				t.Fatalf("media %d has the wrong content", i)
			}
			if anyContains(leaves, string(want[:100])) || !anyContains(leaves, res.links[i].URL) {
				t.Fatalf("media %d was not replaced by its link", i)
			}
		}
		for _, want := range g.kept {
			if !anyContains(leaves, want) {
				t.Fatalf("the base message lost %.20q", want)
			}
		}
	})
}

// Whatever is done to a message, the checks in splitFrom hold: no byte is lost.
func TestMangledMailIsNeverChanged(t *testing.T) {
	junk := rapid.SampledFrom([]string{"", "*", "=", "\r", "\n", "\r\n\r\n", "\r\n--b1=\r\n", "\x00"})
	cutSize := rapid.SampledFrom([]int{0, 1, 50, 1 << 30})
	rapid.Check(t, func(t *rapid.T) {
		g := &generator{t: t, eol: "\r\n"}
		raw := "Subject: s\r\n" + g.entity(0)
		for range rapid.IntRange(1, 4).Draw(t, "faults") {
			from := rapid.IntRange(0, len(raw)).Draw(t, "at")
			to := min(len(raw), from+cutSize.Draw(t, "cut"))
			raw = raw[:from] + junk.Draw(t, "junk") + raw[to:]
		}
		otherFiles := rapid.SampledFrom([]int64{0, 1, 2000, 100_000}).Draw(t, "other files")
		splitWith(t, raw, Options{MinSize: minSize, OtherFiles: otherFiles})
	})
}

// Whichever files are taken out, and whichever of them stay attached, the recipient can get at every part.
func TestEveryPartIsAttachedOrLinked(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := &generator{t: t, eol: "\r\n", parsable: true}
		g.otherFiles = rapid.SampledFrom([]int64{4000, 70_000}).Draw(t, "threshold")
		raw := "Subject: s\r\n" + g.entity(0)
		res := splitWith(t, raw, Options{MinSize: minSize, OtherFiles: g.otherFiles})

		var attached []int
		var linked []testenv.Leaf
		for i, media := range res.media {
			switch {
			case rapid.Bool().Draw(t, "stays attached"):
				attached = append(attached, i)
			case strings.HasSuffix(media.Name, ".eml"):
				linked = append(linked, leavesOf(t, string(res.content(i)))...)
			default:
				linked = append(linked, testenv.Leaf{Content: string(res.content(i))})
			}
		}
		reachable := append(leavesOf(t, res.writeBase(t, res.keeping(res.links, attached...))), linked...)
		for _, want := range g.kept {
			if !anyContains(reachable, want) {
				t.Fatalf("the recipient lost %.20q", want)
			}
		}
		for i, want := range g.media {
			if !anyContains(reachable, string(want)) {
				t.Fatalf("the recipient lost file %d", i)
			}
			if len(attached) == 0 && !anyContains(linked, string(want)) {
				t.Fatalf("file %d was not taken out", i)
			}
		}
	})
}

func TestDelimiterIsFoundAtEveryBufferEdge(t *testing.T) {
	for _, edge := range []int{firstBufferSize, firstBufferSize - maxDelimiter} {
		// The headers before the filler take about 100 bytes.
		for size := edge - 120; size < edge-90; size++ {
			res := split(t, mixed(entity("a/b", strings.Repeat("x", size)), audioPart))
			if len(res.media) != 1 {
				t.Fatalf("missed the part after %d bytes", size)
			}
		}
	}
}
