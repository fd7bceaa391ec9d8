package smil

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

// compile takes a source's kind from its first letter, and a recording's length from its digits.
func compile(text string) (*Document, *Timeline, error) {
	d, err := Parse([]byte(text))
	if err != nil {
		return nil, nil, err
	}
	var sources []Source
	for _, src := range d.Sources() {
		s := Source{Kind: Picture}
		if kind, known := map[string]Kind{"a": Audio, "v": Video, "t": Text}[src[:min(1, len(src))]]; known {
			s.Kind = kind
		}
		if s.Kind.IsRecording() {
			var whole uint16
			fmt.Sscanf(src[1:], "%d", &whole)
			s.Duration = float64(whole)
		}
		sources = append(sources, s)
	}
	line, err := d.Compile(sources)
	return d, line, err
}

func describe(d *Document, line *Timeline) string {
	var words []string
	for _, item := range line.Items {
		word := fmt.Sprintf("%s %v-%v", d.Sources()[item.Source], item.Start, item.End)
		if item.From > 0 {
			word += fmt.Sprint(" from ", item.From)
		}
		if item.Frozen > 0 {
			word += fmt.Sprint(" frozen ", item.Frozen)
		}
		if item.Lane > 0 {
			word += fmt.Sprint(" lane ", item.Lane)
		}
		words = append(words, word)
	}
	return fmt.Sprint(line.Duration, ": ", strings.Join(words, ", "))
}

func inBody(body string) string { return "<smil><body>" + body + "</body></smil>" }

var timings = [][2]string{
	// Yang's figure 11, with the firing times of figure 16.
	{`<seq><par endsync="id(one)"><audio id="one" src="a10"/><video src="v30"/><text src="t"/></par><img src="p" dur="5s"/><audio src="a60" dur="10s"/></seq>`,
		"25: a10 0-10 lane 1, v30 0-10, t 0-10, p 10-15, a60 15-25"},
	{`<par dur="5000ms"><img src="p1"/><audio src="a9"/></par><par dur="3s"><img src="p2"/><audio src="a1"/></par>`, "8: p1 0-5, a9 0-5, p2 5-8, a1 5-6"},
	{`<par><img src="p1"/><audio src="a4"/></par><par><img src="p2"/><audio src="a2"/></par>`, "6: p1 0-4, a4 0-4, p2 4-6, a2 4-6"},
	{`<par endsync="first"><audio src="a4"/><img src="p1" dur="9"/><img src="p2"/></par>`, "4: a4 0-4, p1 0-4, p2 0-4"},
	{`<par endSync="x"><audio src="a4"/><img xml:id="x" src="p" dur="3"/></par>`, "3: a4 0-3, p 0-3"},
	{`<par><audio src="a4"/><img src="p" begin="1s" end="00:06.5"/></par>`, "6.5: a4 0-4, p 1-6.5"},
	{`<img src="p1" dur="2"/><img src="p2" begin="1" end="3"/>`, "5: p1 0-2, p2 3-5"},
	{`<img src="p1" dur="2" fill="freeze"/><img src="p2" begin="1" dur="0.05min"/>`, "6: p1 0-3, p2 3-6"},
	{`<img src="p1" dur="2" fill="hold"/><img src="p2" dur="2"/>`, "4: p1 0-4, p2 2-4"},
	{`<par><seq><img src="p1" dur="1"/><img src="p2"/></seq><audio src="a5"/></par>`, "5: p1 0-1, a5 0-5, p2 1-5"},
	{`<par><img src="p1" begin="id(a)(2s)" end="id(a)(end)"/><audio id="a" src="a5" begin="1"/></par>`, "6: a5 1-6, p1 3-6"},
	{`<par><seq><audio src="a1"/><audio id="b" src="a5"/></seq><img src="p1" begin="b.begin + 2s" end="b.end-500ms"/></par>`, "6: a1 0-1, a5 1-6, p1 3-5.5"},
	{`<audio src="a60" clip-begin="npt=25s" clip-end="npt=0:00:42"/><video src="v9" clipBegin="smpte-25=00:00:01:05" clipEnd="20"/>`, "24.8: a60 0-17 from 25, v9 17-24.8 from 1.2"},
	{`<par><audio src="a5" begin="-2s"/></par>`, "3: a5 0-3 from 2"},
	{`<audio src="a2" repeat="2"/><audio src="a4" repeatCount="1.5"/>`, "10: a2 0-2, a2 2-4, a4 4-8, a4 8-10"},
	{`<audio src="a2" dur="3" repeatDur="7"/>`, "7: a2 0-2, a2 3-5, a2 6-7"},
	{`<seq repeat="2"><img src="p1" dur="1"/><img src="p2" dur="2"/></seq>`, "6: p1 0-1, p2 1-3, p1 3-4, p2 4-6"},
	{`<par><audio src="a3" repeat="indefinite"/><audio src="a7"/><img src="p" dur="indefinite"/></par>`, "7: a3 0-3 lane 1, a7 0-7, p 0-7, a3 3-6 lane 1, a3 6-7 lane 1"},
	{`<par dur="5"><seq repeatCount="indefinite"><img src="p1" dur="1"/><img src="p2" dur="1"/></seq></par>`, "5: p1 0-1, p2 1-2, p1 2-3, p2 3-4, p1 4-5"},
	{`<seq repeat="indefinite"><audio src="a2" repeat="indefinite"/><img src="p" dur="1"/></seq>`, "3: a2 0-2, p 2-3"},
	{`<a href="http://x.test"><audio src="a1"><anchor href="y"/></audio></a><switch><audio src="a2" system-language="fr"/><audio src="a3"/></switch>`, "4: a1 0-1, a3 1-4"},
	{`<par dur="0ms"><video src="v3"/></par><par><img src="p"/></par><par dur="4"><video src="v1"/></par>`, "12: v3 0-3, p 3-8, v1 8-9 frozen 12"},
	{`<par dur="2"><img src="p1"/><img src="p2" begin="2"/><img src="p3" begin="3"/></par><img src="p4" dur="1"/>`, "3: p1 0-2, p4 2-3"},
}

func TestTiming(t *testing.T) {
	for _, c := range timings {
		if d, line, err := compile(inBody(c[0])); err != nil {
			t.Errorf("%s: %v", c[0], err)
		} else if got := describe(d, line); got != c[1] {
			t.Errorf("%s\n got %s\nwant %s", c[0], got, c[1])
		}
	}
}

const laidOut = `<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE smil PUBLIC "-//W3C//DTD SMIL 2.0//EN" "http://www.w3.org/2001/SMIL20/SMIL20.dtd">
<smil xmlns="http://www.w3.org/2001/SMIL20/Language"><head><layout>
<root-layout width="320px" height="480" background-color="#fff"/>
<region id="Image" height="75%" fit="slice" z-index="2"><region id="Logo" right="0" width="80" bottom="50%"/></region>
<region id="Text" top="360" backgroundColor="url(http://x.test)"/><region id="None" width="0" height="0"/>
</layout></head><body><par dur="2"><img src="p1" region="Image" alt="caf` + "\xe9" + ` &lt;b>"/><img src="p2" region="Logo"/><text src="t" region="Text"/><img src="p3" region="None"/></par></body></smil>` + "\x00"

func TestRegions(t *testing.T) {
	_, line, err := compile(laidOut)
	if err != nil {
		t.Fatal(err)
	}
	want := []*Region{{0, 0, 1, 0.75, 2, "slice", ""}, {0.75, 0, 0.25, 0.375, 2, "", ""}, {0, 0.75, 1, 0.25, 0, "", ""}, nil}
	for i, item := range line.Items {
		if !reflect.DeepEqual(item.Region, want[i]) {
			t.Errorf("item %d is in %+v, not %+v", i, item.Region, want[i])
		}
	}
	if line.Shape != 320.0/480 || line.Background != "#fff" || line.Items[0].Alt != "café <b>" {
		t.Errorf("%+v", line)
	}
}

func TestUTF16(t *testing.T) {
	text := "\xff\xfe" + strings.Join(strings.Split(`<?xml version="1.0" encoding="UTF-16"?>`+inBody(`<audio src="a2"/>`), ""), "\x00") + "\x00"
	if _, line, err := compile(text); err != nil || line.Duration != 2 {
		t.Error(line, err)
	}
}

var refusals = [][2]string{
	{`<!DOCTYPE smil [<!ENTITY x SYSTEM "file:///etc/passwd">]>` + inBody(`<audio src="a1" alt="&x;"/>`), "entities"},
	{inBody(`<audio src="a1" alt="&x;"/>`), "not XML"},
	{`<smil><body><audio src="a1"/>`, "not XML"},
	{`<html><body><audio src="a1"/></body></html>`, "not SMIL"},
	{inBody(strings.Repeat("<seq>", 40) + `<audio src="a1"/>` + strings.Repeat("</seq>", 40)), "levels"},
	{inBody(strings.Repeat(`<audio src="a1"/>`, 6000)), "elements"},
	{inBody(`<audio src="a1" repeat="999999999"/>`), "hours"},
	{inBody(`<audio src="a1" repeat="3000"/>`), "items"},
	{inBody(`<par dur="10h"><seq repeat="indefinite"><seq dur="2ms"/></seq><audio src="a1"/></par>`), "repeats too much"},
	{inBody(`<par><audio id="x" src="a1" begin="y.end"/><audio id="y" src="a1" begin="x.end"/></par>`), "depend on each other"},
	{inBody(`<audio src="a1" begin="button.activateEvent"/>`), "known in advance"},
	{inBody(`<audio src="a1" dur="NaN"/>`), "known in advance"},
	{inBody(`<excl><audio src="a1"/></excl>`), "events"},
	{inBody(`<par>` + strings.Repeat(`<audio src="a1"/>`, 5) + `</par>`), "at once"},
	{inBody(`<par><img src="p"/></par>`), "it lasts 0"},
	{inBody(``), "files"},
}

func TestRefusals(t *testing.T) {
	for _, c := range refusals {
		if _, _, err := compile(c[0]); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%.100s: got %v, want %q", c[0], err, c[1])
		}
	}
}

// Whatever compiles keeps within its duration, and is written as SMIL that means the same.
func FuzzCompile(f *testing.F) {
	f.Add(laidOut)
	for _, c := range timings {
		f.Add(inBody(c[0]))
	}
	for _, c := range refusals {
		f.Add(c[0][:min(len(c[0]), 1000)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, line, err := compile(text)
		if err != nil {
			return
		}
		for _, item := range line.Items {
			if !(0 <= item.Start && item.Start < item.End && item.End <= line.Duration && item.From >= 0) {
				t.Fatalf("%+v in %v s", item, line.Duration)
			}
		}
		written := line.SMIL(func(source int) string { return d.Sources()[source] })
		_, again, err := compile(string(written))
		if err != nil && len(written) <= MaxSize && !strings.Contains(err.Error(), "at once") {
			t.Fatalf("%v in\n%s", err, written)
		}
		for i := 0; err == nil && i < len(line.Items); i++ {
			if a, b := line.Items[i], again.Items[i]; a.Start != b.Start || a.From != b.From || a.End-b.End > 0.0011 || b.End-a.End > 0.0011 || !reflect.DeepEqual(a.Region, b.Region) {
				t.Fatalf("%+v became %+v in\n%s", a, b, written)
			}
		}
	})
}
