package rendition

import (
	"math"
	"slices"
)

const (
	// noCeiling allows all renditions.
	noCeiling = math.MaxInt
	// spendWhileBuilding is the share of the bandwidth that is spent while a cushion is being built.
	spendWhileBuilding = 0.72
	// The best rendition needs only this share of the cushion, or in a short clip this share of
	// what is left to play.
	cushionShareForBest   = 0.6
	remainderShareForBest = 0.25
)

// ceiling returns how many of the picture's renditions a viewer may have.
//
// Max-min spends all that the estimate of the bandwidth allows, and no estimate foresees an outage.
// So until a viewer has a cushion, the picture rises only to a rendition that leaves some bandwidth
// to build one. It is never lowered for that. A link that carries the best rendition gets it on a
// thinner cushion.
func (v Viewer) ceiling(steps []Step) int {
	first := slices.IndexFunc(steps, Step.isPicture)
	if first < 0 {
		return noCeiling
	}
	lead := steps[first].due
	if lead >= v.Cushion {
		return noCeiling
	}

	track := steps[first].Track
	best := track.Renditions[len(track.Renditions)-1]
	remainder := (track.Start(track.Count()) - v.Position) / v.Speed
	leadForBest := min(cushionShareForBest*v.Cushion, remainderShareForBest*remainder)
	if lead >= leadForBest && v.Speed*rateWith(steps, best) <= v.Bandwidth {
		return noCeiling
	}

	ceiling := 1
	for rung, r := range track.Renditions {
		affordable := v.Speed*rateWith(steps, r) <= spendWhileBuilding*v.Bandwidth
		if affordable || r.Name == v.Showing {
			ceiling = rung + 1
		}
	}
	return ceiling
}

// rateWith returns the bits per second of some steps, if the picture were all of one rendition.
func rateWith(steps []Step, picture *Rendition) float64 {
	bits := map[Kind]float64{}
	seconds := map[Kind]float64{}
	for _, step := range steps {
		kind := step.Kind()
		length := step.Track.Length(step.Segment)
		seconds[kind] += length
		switch {
		case kind != Video:
			bits[kind] += float64(8 * step.Size())
		case step.Segment < len(picture.Segments):
			bits[kind] += float64(8 * picture.Segments[step.Segment].Size)
		default:
			bits[kind] += float64(picture.Rate) * length
		}
	}

	var rate float64
	for kind := range bits {
		rate += bits[kind] / seconds[kind]
	}
	return rate
}
