package rendition

import "slices"

// thrift is the share of the bandwidth that is spent while a cushion is being built.
const thrift = 0.72

// ceiling returns how many of the picture's renditions a viewer may have, or 0 for all.
//
// Max-min spends all that the estimate allows, and an estimate knows nothing of the next
// tunnel. So until a viewer has a cushion, the picture does not rise past what leaves some
// bandwidth to build one. It is not lowered for that. A link that carries the best gets it
// on a thinner cushion, which in a short clip is a quarter of what is left.
func (v Viewer) ceiling(steps []Step) int {
	first := slices.IndexFunc(steps, func(s Step) bool { return s.Kind() == Video })
	if first < 0 || steps[first].due >= v.Cushion {
		return 0
	}
	track := steps[first].Track
	left := (track.Start(track.Count()) - v.Position) / v.Speed
	ladder, ceiling, mayHaveBest := track.Renditions, 1, steps[first].due >= min(0.6*v.Cushion, left/4)
	for rung, r := range ladder {
		switch rate := v.Speed * rateWith(steps, r); {
		case rung == len(ladder)-1 && rate <= v.Bandwidth && mayHaveBest:
			return 0
		case rate <= thrift*v.Bandwidth || r.Name == v.Showing:
			ceiling = rung + 1
		}
	}
	return ceiling
}

// rateWith returns the bits per second of some steps, if the picture were all of one rendition.
func rateWith(steps []Step, picture *Rendition) (rate float64) {
	bits, seconds := map[Kind]float64{}, map[Kind]float64{}
	for _, step := range steps {
		length, size := step.Track.Start(step.Segment+1)-step.Start(), float64(8*step.Size())
		if step.Kind() == Video {
			if size = float64(picture.Rate) * length; step.Segment < len(picture.Segments) {
				size = float64(8 * picture.Segments[step.Segment].Size)
			}
		}
		bits[step.Kind()] += size
		seconds[step.Kind()] += length
	}
	for kind := range bits {
		rate += bits[kind] / seconds[kind]
	}
	return rate
}
