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

const (
	// stageHeight is the height of the stage in a document that we write, in pixels.
	stageHeight  = 720
	defaultShape = 4.0 / 3
)

// documentFormat takes the elements of the layout, the duration, and the media elements.
const documentFormat = xml.Header + `<smil>
  <head>
    <layout>
%s    </layout>
  </head>
  <body>
    <par dur=%q>
%s    </par>
  </body>
</smil>
`

// SMIL writes the timeline as a document with a single par, which compiles to the same timeline. url returns the src
// attribute for a source.
func (t *Timeline) SMIL(url func(source int) string) []byte {
	var head, body bytes.Buffer
	stageWidth := math.Round(stageHeight * cmp.Or(t.Shape, defaultShape))
	writeElement(&head, "root-layout",
		"width", fmt.Sprint(stageWidth),
		"height", fmt.Sprint(stageHeight),
		"backgroundColor", t.Background)

	regionIDs := map[Region]string{}
	for _, item := range t.Items {
		var regionID string
		if item.Region != nil {
			regionID = regionIDs[*item.Region]
			if regionID == "" {
				regionID = "r" + strconv.Itoa(len(regionIDs))
				regionIDs[*item.Region] = regionID
				writeRegion(&head, regionID, item.Region)
			}
		}
		writeItem(&body, item, url(item.Source), regionID)
	}
	return fmt.Appendf(nil, documentFormat, &head, formatSeconds(t.Duration), &body)
}

func writeRegion(b *bytes.Buffer, id string, r *Region) {
	writeElement(b, "region",
		"id", id,
		"left", formatPercent(r.Left),
		"top", formatPercent(r.Top),
		"width", formatPercent(r.Width),
		"height", formatPercent(r.Height),
		"z-index", strconv.Itoa(r.Z),
		"fit", cmp.Or(r.Fit, "meet"),
		"backgroundColor", r.Background)
}

func writeItem(b *bytes.Buffer, item Item, src, regionID string) {
	name := string(item.Kind)
	if item.Kind == Picture {
		name = "img"
	}
	var clipBegin string
	if item.From > 0 {
		clipBegin = formatSeconds(item.From)
	}
	writeElement(b, name,
		"src", src,
		"begin", formatSeconds(item.Start),
		"dur", formatSeconds(item.End-item.Start),
		"clipBegin", clipBegin,
		"clip-begin", clipBegin, // for players of SMIL 1.0
		"region", regionID,
		"alt", item.Alt)
}

// writeElement writes an empty element on a line of its own. attrs are pairs of a name and a value. An attribute
// with an empty value is left out.
func writeElement(b *bytes.Buffer, name string, attrs ...string) {
	b.WriteString("      <" + name)
	for pair := range slices.Chunk(attrs, 2) {
		if pair[1] == "" {
			continue
		}
		b.WriteString(" " + pair[0] + `="`)
		_ = xml.EscapeText(b, []byte(pair[1])) // Writing to a buffer cannot fail.
		b.WriteString(`"`)
	}
	b.WriteString("/>\n")
}

func formatSeconds(seconds float64) string {
	return formatDecimal(seconds) + "s"
}

func formatPercent(fraction float64) string {
	return formatDecimal(100*fraction) + "%"
}

// formatDecimal formats a number with at most three decimals.
func formatDecimal(n float64) string {
	return strconv.FormatFloat(math.Round(1000*n)/1000, 'f', -1, 64)
}
