package smil

import (
	"fmt"
	"strings"
	"testing"
)

// The names of the sources say what they are; see fakeSource.
var timingTests = []struct{ name, body, want string }{
	{
		name: "Yang's figure 11, with the firing times of figure 16",
		body: `<seq><par endsync="id(one)"><audio id="one" src="a10"/><video src="v30"/><text src="t"/>` +
			`</par><img src="p" dur="5s"/><audio src="a60" dur="10s"/></seq>`,
		want: "25: a10 0-10 lane 1, v30 0-10, t 0-10, p 10-15, a60 15-25",
	},
	{
		name: "pages with a duration",
		body: `<par dur="5000ms"><img src="p1"/><audio src="a9"/></par><par dur="3s"><img src="p2"/>` +
			`<audio src="a1"/></par>`,
		want: "8: p1 0-5, a9 0-5, p2 5-8, a1 5-6",
	},
	{
		name: "pages that last as long as their audio",
		body: `<par><img src="p1"/><audio src="a4"/></par><par><img src="p2"/><audio src="a2"/></par>`,
		want: "6: p1 0-4, a4 0-4, p2 4-6, a2 4-6",
	},
	{
		name: "endsync first",
		body: `<par endsync="first"><audio src="a4"/><img src="p1" dur="9"/><img src="p2"/></par>`,
		want: "4: a4 0-4, p1 0-4, p2 0-4",
	},
	{
		name: "endsync with an id",
		body: `<par endSync="x"><audio src="a4"/><img xml:id="x" src="p" dur="3"/></par>`,
		want: "3: a4 0-3, p 0-3",
	},
	{
		name: "begin and end in a par",
		body: `<par><audio src="a4"/><img src="p" begin="1s" end="00:06.5"/></par>`,
		want: "6.5: a4 0-4, p 1-6.5",
	},
	{
		name: "begin and end in a sequence",
		body: `<img src="p1" dur="2"/><img src="p2" begin="1" end="3"/>`,
		want: "5: p1 0-2, p2 3-5",
	},
	{
		name: "fill freeze",
		body: `<img src="p1" dur="2" fill="freeze"/><img src="p2" begin="1" dur="0.05min"/>`,
		want: "6: p1 0-3, p2 3-6",
	},
	{
		name: "fill hold",
		body: `<img src="p1" dur="2" fill="hold"/><img src="p2" dur="2"/>`,
		want: "4: p1 0-4, p2 2-4",
	},
	{
		name: "the last picture of a sequence stays",
		body: `<par><seq><img src="p1" dur="1"/><img src="p2"/></seq><audio src="a5"/></par>`,
		want: "5: p1 0-1, a5 0-5, p2 1-5",
	},
	{
		name: "syncbases of SMIL 1.0",
		body: `<par><img src="p1" begin="id(a)(2s)" end="id(a)(end)"/><audio id="a" src="a5" begin="1"/></par>`,
		want: "6: a5 1-6, p1 3-6",
	},
	{
		name: "syncbases of SMIL 2.0",
		body: `<par><seq><audio src="a1"/><audio id="b" src="a5"/></seq>` +
			`<img src="p1" begin="b.begin + 2s" end="b.end-500ms"/></par>`,
		want: "6: a1 0-1, a5 1-6, p1 3-5.5",
	},
	{
		name: "clips",
		body: `<audio src="a60" clip-begin="npt=25s" clip-end="npt=0:00:42"/>` +
			`<video src="v9" clipBegin="smpte-25=00:00:01:05" clipEnd="20"/>`,
		want: "24.8: a60 0-17 from 25, v9 17-24.8 from 1.2",
	},
	{
		name: "a negative begin",
		body: `<par><audio src="a5" begin="-2s"/></par>`,
		want: "3: a5 0-3 from 2",
	},
	{
		name: "repeat counts",
		body: `<audio src="a2" repeat="2"/><audio src="a4" repeatCount="1.5"/>`,
		want: "10: a2 0-2, a2 2-4, a4 4-8, a4 8-10",
	},
	{
		name: "repeatDur",
		body: `<audio src="a2" dur="3" repeatDur="7"/>`,
		want: "7: a2 0-2, a2 3-5, a2 6-7",
	},
	{
		name: "a repeated sequence",
		body: `<seq repeat="2"><img src="p1" dur="1"/><img src="p2" dur="2"/></seq>`,
		want: "6: p1 0-1, p2 1-3, p1 3-4, p2 4-6",
	},
	{
		name: "background music",
		body: `<par><audio src="a3" repeat="indefinite"/><audio src="a7"/><img src="p" dur="indefinite"/></par>`,
		want: "7: a3 0-3 lane 1, a7 0-7, p 0-7, a3 3-6 lane 1, a3 6-7 lane 1",
	},
	{
		name: "an endless repeat within a bound",
		body: `<par dur="5"><seq repeatCount="indefinite"><img src="p1" dur="1"/><img src="p2" dur="1"/>` +
			`</seq></par>`,
		want: "5: p1 0-1, p2 1-2, p1 2-3, p2 3-4, p1 4-5",
	},
	{
		name: "endless repeats without a bound",
		body: `<seq repeat="indefinite"><audio src="a2" repeat="indefinite"/><img src="p" dur="1"/></seq>`,
		want: "3: a2 0-2, p 2-3",
	},
	{
		name: "links and a switch",
		body: `<a href="http://x.test"><audio src="a1"><anchor href="y"/></audio></a><switch>` +
			`<audio src="a2" system-language="fr"/><audio src="a3"/></switch>`,
		want: "4: a1 0-1, a3 1-4",
	},
	{
		name: "the pages of an MMS",
		body: `<par dur="0ms"><video src="v3"/></par><par><img src="p"/></par><par dur="4"><video src="v1"/></par>`,
		want: "12: v3 0-3, p 3-8, v1 8-9 frozen 12",
	},
	{
		name: "children that begin too late",
		body: `<par dur="2"><img src="p1"/><img src="p2" begin="2"/><img src="p3" begin="3"/></par>` +
			`<img src="p4" dur="1"/>`,
		want: "3: p1 0-2, p4 2-3",
	},
}

// describe gives the duration of a timeline, and then each item.
func describe(d *Document, timeline *Timeline) string {
	var items []string
	for _, item := range timeline.Items {
		text := fmt.Sprintf("%s %v-%v", d.Sources()[item.Source], item.Start, item.End)
		if item.From > 0 {
			text += fmt.Sprint(" from ", item.From)
		}
		if item.Frozen > 0 {
			text += fmt.Sprint(" frozen ", item.Frozen)
		}
		if item.Lane > 0 {
			text += fmt.Sprint(" lane ", item.Lane)
		}
		items = append(items, text)
	}
	return fmt.Sprint(timeline.Duration, ": ", strings.Join(items, ", "))
}

func TestTiming(t *testing.T) {
	for _, test := range timingTests {
		t.Run(test.name, func(t *testing.T) {
			d, timeline, err := compile(inBody(test.body))
			if err != nil {
				t.Fatal(err)
			}
			if got := describe(d, timeline); got != test.want {
				t.Errorf("\n got %s\nwant %s", got, test.want)
			}
		})
	}
}
