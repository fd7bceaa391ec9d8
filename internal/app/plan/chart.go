package plan

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

const (
	barWidth = 40
	maxRows  = 50
)

// Chart draws the answer for people. In a long one, each row is the worst of several objects.
func (a *Answer) Chart(w io.Writer) {
	switch {
	case a.Startup != nil:
		fmt.Fprintf(w, "Playing can start after %.3f s.\n", *a.Startup)
		return
	case a.Bandwidth != nil:
		fmt.Fprintf(w, "It takes at least %.0f bit/s.\n", math.Ceil(*a.Bandwidth))
		return
	}
	perRow := (len(a.Qualities) + maxRows - 1) / maxRows
	fmt.Fprintf(w, "%7s %10s %7s  QUALITY\n", "OBJECT", "DEADLINE", "LAYERS")
	for first := 0; first < len(a.Qualities); first += perRow {
		group := a.Qualities[first:min(first+perRow, len(a.Qualities))]
		i := first + slices.Index(group, slices.Min(group))
		o, layers, filled := a.problem.Objects[i], "-", int(math.Round(a.Qualities[i]*barWidth))
		if a.Layers != nil {
			layers = fmt.Sprintf("%d/%d", a.Layers[i], len(o.Layers))
		}
		fmt.Fprintf(w, "%7d %8.1f s %7s  %s%s %3.0f%%\n", i, o.Deadline, layers, strings.Repeat("█", filled), strings.Repeat("·", barWidth-filled), 100*a.Qualities[i])
	}
	if perRow > 1 {
		fmt.Fprintf(w, "Each row is the worst of %d objects.\n", perRow)
	}
	fmt.Fprintf(w, "Worst %.0f%%, mean %.0f%%.\n", 100**a.Worst, 100**a.Total/float64(len(a.Qualities)))
}
