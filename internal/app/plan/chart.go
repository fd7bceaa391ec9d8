package plan

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
)

const (
	barWidth = 40 // in characters
	maxRows  = 50
)

// Chart writes the answer for people to read. Qualities are drawn as bars. If there are too many objects for a row
// each, a row shows the worst of several.
func (a *Answer) Chart(w io.Writer) {
	switch {
	case a.Startup != nil:
		fmt.Fprintf(w, "Playing can start after %.3f s.\n", *a.Startup)
	case a.Bandwidth != nil:
		fmt.Fprintf(w, "It takes at least %.0f bit/s.\n", math.Ceil(*a.Bandwidth))
	default:
		a.chartQualities(w)
	}
}

func (a *Answer) chartQualities(w io.Writer) {
	count := len(a.Qualities)
	perRow := (count + maxRows - 1) / maxRows
	fmt.Fprintf(w, "%7s %10s %7s  QUALITY\n", "OBJECT", "DEADLINE", "LAYERS")
	for first := 0; first < count; first += perRow {
		group := a.Qualities[first:min(first+perRow, count)]
		worst := first + slices.Index(group, slices.Min(group))
		a.chartObject(w, worst)
	}

	if perRow > 1 {
		fmt.Fprintf(w, "Each row is the worst of %d objects.\n", perRow)
	}
	fmt.Fprintf(w, "Worst %.0f%%, mean %.0f%%.\n", percent(*a.Worst), percent(*a.Total)/float64(count))
}

func (a *Answer) chartObject(w io.Writer, i int) {
	object := a.objects[i]
	layers := "-"
	if a.Layers != nil {
		layers = strconv.Itoa(a.Layers[i]) + "/" + strconv.Itoa(len(object.Layers))
	}
	quality := a.Qualities[i]
	filled := int(math.Round(quality * barWidth))
	bar := strings.Repeat("█", filled) + strings.Repeat("·", barWidth-filled)
	fmt.Fprintf(w, "%7d %8.1f s %7s  %s %3.0f%%\n", i, object.Deadline, layers, bar, percent(quality))
}

func percent(fraction float64) float64 {
	return 100 * fraction
}
