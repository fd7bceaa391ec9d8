package smil

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"math"
	"slices"
	"strconv"
)

// SMIL writes the timeline as one par, which compiles to the same timeline. url names a source.
func (line *Timeline) SMIL(url func(source int) string) []byte {
	var head, body bytes.Buffer
	const height = 720
	width := math.Round(height * cmp.Or(line.Shape, 4.0/3))
	tag(&head, "root-layout", "width", fmt.Sprint(width), "height", fmt.Sprint(height), "backgroundColor", line.Background)
	var regions []Region
	for _, item := range line.Items {
		region, from := "", ""
		if r := item.Region; r != nil {
			if !slices.Contains(regions, *r) {
				tag(&head, "region", "id", fmt.Sprint("r", len(regions)), "left", percent(r.Left), "top", percent(r.Top), "width", percent(r.Width),
					"height", percent(r.Height), "z-index", strconv.Itoa(r.Z), "fit", cmp.Or(r.Fit, "meet"), "backgroundColor", r.Background)
				regions = append(regions, *r)
			}
			region = fmt.Sprint("r", slices.Index(regions, *r))
		}
		if item.From > 0 {
			from = seconds(item.From)
		}
		name := string(item.Kind)
		if item.Kind == Picture {
			name = "img"
		}
		tag(&body, name, "src", url(item.Source), "begin", seconds(item.Start), "dur", seconds(item.End-item.Start),
			"clipBegin", from, "clip-begin", from, "region", region, "alt", item.Alt)
	}
	return fmt.Appendf(nil, "%s<smil>\n  <head>\n    <layout>\n%s    </layout>\n  </head>\n  <body>\n    <par dur=%q>\n%s    </par>\n  </body>\n</smil>\n",
		xml.Header, &head, seconds(line.Duration), &body)
}

// tag writes an empty element. attrs are names and values in turn; empty ones are left out.
func tag(b *bytes.Buffer, name string, attrs ...string) {
	b.WriteString("      <" + name)
	for pair := range slices.Chunk(attrs, 2) {
		if pair[1] != "" {
			b.WriteString(" " + pair[0] + `="`)
			_ = xml.EscapeText(b, []byte(pair[1])) // a buffer does not fail
			b.WriteString(`"`)
		}
	}
	b.WriteString("/>\n")
}

func seconds(s float64) string { return strconv.FormatFloat(milliseconds(s), 'f', -1, 64) + "s" }

func percent(fraction float64) string {
	return strconv.FormatFloat(milliseconds(100*fraction), 'f', -1, 64) + "%"
}
