package integration

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
)

// rungs gives the quality of each moment: the place in the ladder, from 1, of what was shown. A stall is 0.
func (v viewing) rungs(ladder []int) (all sample) {
	for _, height := range v.Heights {
		all = append(all, float64(slices.Index(ladder, height)+1))
	}
	return all
}

// score returns the seconds to the first frame, those stalled, and the 5th percentile and mean of the rungs.
func (v viewing) score(ladder []int) [4]float64 {
	rungs := v.rungs(ladder)
	if len(rungs) == 0 {
		return [4]float64{math.Inf(1)}
	}
	if os.Getenv("VERBOSE") != "" {
		for n := 0; n < len(rungs); n += 4 {
			fmt.Print(rungs[n])
		}
		fmt.Println()
	}
	return [4]float64{v.First, v.Stalled, rungs.quantile(0.05), rungs.mean()}
}

// reportViewings prints each score of both players, and counts the rounds in which ours is less, the same, and more.
func reportViewings(title string, ladder []int, seen [2][]viewing) {
	var scores [4][2]sample
	for player := range seen {
		for _, v := range seen[player] {
			for i, value := range v.score(ladder) {
				scores[i][player] = append(scores[i][player], value)
			}
		}
	}
	for i, name := range []string{"first frame, s", "stalled, s", "5th percentile", "mean rung"} {
		ours := scores[i][0]
		theirs := scores[i][1]
		var tally [3]int
		for round := range ours {
			tally[1+cmp.Compare(ours[round], theirs[round])]++
		}

		ratio := ""
		if theirs.mean() > 0 {
			ratio = fmt.Sprintf("ratio of means %.2f", ours.mean()/theirs.mean())
		}
		fmt.Printf("%-18s %-15s cmmail %v  hls.js %v  less, same, more %v  %s\n",
			title, name, ours, theirs, tally, ratio)
		if os.Getenv("VERBOSE") != "" {
			fmt.Printf("  by round: %.2f against %.2f\n", []float64(ours), []float64(theirs))
		}
	}
}

// plot draws the link's rate, and below it what each player showed, as SVG.
func plot(t trace, ladder []int, ours, theirs viewing) []byte {
	const left, perSecond, seconds = 70, 10.5, 60
	var svg strings.Builder
	text := func(x, y float64, anchor, colour, words string) {
		fmt.Fprintf(&svg, `<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%s</text>`+"\n",
			x, y+4, anchor, colour, words)
	}
	line := func(colour string, from, step float64, heights []float64) {
		fmt.Fprintf(&svg, `<path fill="none" stroke-width="2.5" stroke="%s" d="M%.0f %.0f`,
			colour, left+perSecond*from, heights[0])
		for i, y := range heights {
			if i == len(heights)-1 || y != heights[i+1] {
				fmt.Fprintf(&svg, "V%.0fH%.0f", y, left+perSecond*min(seconds, from+step*float64(i+1)))
			}
		}
		svg.WriteString(`"/>` + "\n")
	}

	svg.WriteString(
		`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 330" font-family="sans-serif" font-size="13">`)
	svg.WriteString(`<rect width="720" height="330" fill="#fff"/>` + "\n")

	var rates []float64
	for second := range seconds {
		rates = append(rates, 80-t.rate(0, second)/70)
		if second == 0 || t.rate(0, second) != t.rate(0, second-1) {
			text(left+perSecond*float64(second)+6, rates[second]-12, "start", "#555",
				fmt.Sprint(t.rate(0, second), " kbit/s"))
		}
		if second%10 == 0 {
			text(left+perSecond*float64(second), 314, "middle", "#555", fmt.Sprint(second, " s"))
		}
	}

	line("#999", 0, 1, rates)
	text(left-8, 50, "end", "#555", "link")
	y := func(rung float64) float64 { return 295 - rung*175/float64(len(ladder)) }
	for rung, lines := range append([]int{0}, ladder...) {
		fmt.Fprintf(&svg, `<path stroke="#e4e4e4" d="M%d %.0fH700"/>`+"\n", left, y(float64(rung)))
		label := fmt.Sprintf(" %dp", lines)
		if lines == 0 {
			label = "stalled"
		}
		text(left-8, y(float64(rung)), "end", "#555", label)
	}

	for i, v := range []viewing{theirs, ours} {
		colour := []string{"#d9730d", "#1a5fd0"}[i]
		var heights []float64
		for _, rung := range v.rungs(ladder) {
			heights = append(heights, y(rung)+2-4*float64(i))
		}
		line(colour, v.First, 0.25, heights)
		text(700-70*float64(i), 100, "end", colour, []string{"hls.js", "cmmail"}[i])
	}
	return []byte(svg.String() + "</svg>\n")
}
