package smil

import (
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
)

// fakeSource derives a source from its name: "a10" is 10 s of audio, "v3" is 3 s of video, a name that starts with
// "t" is a text, and anything else is a picture.
func fakeSource(src string) Source {
	var seconds uint16
	fmt.Sscanf(src[min(1, len(src)):], "%d", &seconds)
	switch {
	case strings.HasPrefix(src, "a"):
		return Source{Kind: Audio, Duration: float64(seconds)}
	case strings.HasPrefix(src, "v"):
		return Source{Kind: Video, Duration: float64(seconds)}
	case strings.HasPrefix(src, "t"):
		return Source{Kind: Text}
	}
	return Source{Kind: Picture}
}

func compile(text string) (*Document, *Timeline, error) {
	d, err := Parse([]byte(text))
	if err != nil {
		return nil, nil, err
	}
	var sources []Source
	for _, src := range d.Sources() {
		sources = append(sources, fakeSource(src))
	}
	timeline, err := d.Compile(sources)
	return d, timeline, err
}

func inBody(body string) string {
	return "<smil><body>" + body + "</body></smil>"
}

// withRegions is in Latin-1, and ends with a NUL as the documents of phones do.
const withRegions = `<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE smil PUBLIC "-//W3C//DTD SMIL 2.0//EN" "http://www.w3.org/2001/SMIL20/SMIL20.dtd">
<smil xmlns="http://www.w3.org/2001/SMIL20/Language">
  <head><layout>
    <root-layout width="320px" height="480" background-color="#fff"/>
    <region id="Image" height="75%" fit="slice" z-index="2">
      <region id="Logo" right="0" width="80" bottom="50%"/>
    </region>
    <region id="Text" top="360" backgroundColor="url(http://x.test)"/>
    <region id="None" width="0" height="0"/>
  </layout></head>
  <body><par dur="2">
    <img src="p1" region="Image" alt="caf` + "\xe9" + ` &lt;b>"/>
    <img src="p2" region="Logo"/>
    <text src="t" region="Text"/>
    <img src="p3" region="None"/>
  </par></body>
</smil>` + "\x00"

func TestRegions(t *testing.T) {
	_, timeline, err := compile(withRegions)
	if err != nil {
		t.Fatal(err)
	}
	want := []*Region{
		{Width: 1, Height: 0.75, Z: 2, Fit: "slice"},
		{Left: 0.75, Width: 0.25, Height: 0.375, Z: 2},
		{Top: 0.75, Width: 1, Height: 0.25},
		nil,
	}
	for i, item := range timeline.Items {
		if !reflect.DeepEqual(item.Region, want[i]) {
			t.Errorf("item %d is in %+v, want %+v", i, item.Region, want[i])
		}
	}
	if timeline.Shape != 320.0/480 || timeline.Background != "#fff" {
		t.Errorf("the stage has the shape %v and the background %q", timeline.Shape, timeline.Background)
	}
	if alt := timeline.Items[0].Alt; alt != "café <b>" {
		t.Errorf("the alt text is %q", alt)
	}
}

func TestUTF16(t *testing.T) {
	text := "\xff\xfe"
	for _, ascii := range `<?xml version="1.0" encoding="UTF-16"?>` + inBody(`<audio src="a2"/>`) {
		text += string(ascii) + "\x00"
	}
	if _, timeline, err := compile(text); err != nil || timeline.Duration != 2 {
		t.Errorf("got %+v, %v", timeline, err)
	}
}

const anAudio = `<audio src="a1"/>`

var refusalTests = []struct{ document, want string }{
	{
		document: `<!DOCTYPE smil [<!ENTITY x SYSTEM "file:///etc/passwd">]>` + inBody(`<audio src="a1" alt="&x;"/>`),
		want:     "entities",
	},
	{document: inBody(`<audio src="a1" alt="&x;"/>`), want: "not XML"},
	{document: `<smil><body>` + anAudio, want: "not XML"},
	{document: `<html><body>` + anAudio + `</body></html>`, want: "not SMIL"},
	{document: inBody(strings.Repeat("<seq>", 40) + anAudio + strings.Repeat("</seq>", 40)), want: "levels"},
	{document: inBody(strings.Repeat(anAudio, 6000)), want: "elements"},
	{document: inBody(`<audio src="a1" repeat="999999999"/>`), want: "hours"},
	{document: inBody(`<audio src="a1" repeat="3000"/>`), want: "items"},
	{
		document: inBody(`<par dur="10h"><seq repeat="indefinite"><seq dur="2ms"/></seq>` + anAudio + `</par>`),
		want:     "repeats too much",
	},
	{
		document: inBody(`<par><audio id="x" src="a1" begin="y.end"/><audio id="y" src="a1" begin="x.end"/></par>`),
		want:     "depend on each other",
	},
	{document: inBody(`<audio src="a1" begin="x.end"/>`), want: "nothing has the id"},
	{document: inBody(`<par endsync="x">` + anAudio + `</par>`), want: "not within it"},
	{document: inBody(`<audio src="a1" begin="button.activateEvent"/>`), want: "known in advance"},
	{document: inBody(`<audio src="a1" dur="NaN"/>`), want: "known in advance"},
	{document: inBody(`<excl>` + anAudio + `</excl>`), want: "events"},
	{document: inBody(`<par>` + strings.Repeat(anAudio, 5) + `</par>`), want: "at once"},
	{document: inBody(`<par><img src="p"/></par>`), want: "it lasts 0 s, and must last from 0.1 s to 12 hours"},
	{document: inBody(`<par dur="1"><img src="p" begin="2"/></par>`), want: "shows nothing"},
	{document: inBody(``), want: "files"},
}

func TestRefusals(t *testing.T) {
	for _, test := range refusalTests {
		_, _, err := compile(test.document)
		if !strings.Contains(fmt.Sprint(err), test.want) {
			t.Errorf("%.100s: got %v, want %q", test.document, err, test.want)
		}
	}
}

// FuzzCompile checks that whatever compiles stays within its duration, and is written as SMIL that means the same.
func FuzzCompile(f *testing.F) {
	f.Add(withRegions)
	for _, test := range timingTests {
		f.Add(inBody(test.body))
	}
	for _, test := range refusalTests {
		f.Add(test.document[:min(len(test.document), 1000)])
	}

	f.Fuzz(func(t *testing.T, text string) {
		d, timeline, err := compile(text)
		if err != nil {
			return
		}
		for _, item := range timeline.Items {
			valid := 0 <= item.Start && item.Start < item.End && item.End <= timeline.Duration && item.From >= 0
			if !valid {
				t.Fatalf("%+v in %v s", item, timeline.Duration)
			}
		}
		checkRoundTrip(t, d, timeline)
	})
}

func checkRoundTrip(t *testing.T, d *Document, timeline *Timeline) {
	written := timeline.SMIL(func(source int) string { return d.Sources()[source] })
	_, again, err := compile(string(written))
	if err != nil {
		// Unrolled repeats can make the document too large, and can be assigned to lanes in another order.
		if len(written) > MaxSize || strings.Contains(err.Error(), "at once") {
			return
		}
		t.Fatalf("%v in\n%s", err, written)
	}

	for i, before := range timeline.Items {
		after := again.Items[i]
		sameTimes := before.Start == after.Start && before.From == after.From && math.Abs(before.End-after.End) <= 0.0011
		if !sameTimes || !reflect.DeepEqual(before.Region, after.Region) {
			t.Fatalf("%+v became %+v in\n%s", before, after, written)
		}
	}
}
