package rendition

import "cmmail/scheduler"

// skimmed is how many places a skim shows: five rounds of the binary tree.
const skimmed = 31

// Preview returns what to fetch in the first phase of 2PSM, at the lowest renditions: the
// L-fragments of all that lies ahead of a viewer who must wait anyway. With skim, it is only
// their first rounds, and of the whole message. What is held is left out.
func (s *Set) Preview(v Viewer, skim bool) (steps []Step) {
	if !s.Reaches(s.Duration) || s.Show != nil {
		return nil
	}
	// The picture's segments set the pace, and the sound that goes with each comes along.
	lead := s.Tracks[len(s.Tracks)-1]
	first, places := 0, skimmed
	if !skim {
		first, places = lead.At(v.Position), skimmed/2
	}
	// The first rounds go by single segments. The size of the units follows the estimate of
	// the bandwidth, and with it the tree would change from one plan to the next.
	order := scheduler.Preview(lead.Count()-first, scheduler.Fragments{Local: 1}, scheduler.BinaryTree)
	order = order[:min(len(order), places)]
	if !skim {
		var bytes int64
		for _, t := range s.Tracks {
			for _, segment := range t.Renditions[0].Segments {
				bytes += segment.Size
			}
		}
		units := scheduler.Cut(v.Bandwidth * s.Duration / (8 * float64(bytes) * v.Speed))
		order = append(order, scheduler.Preview(lead.Count()-first, units, scheduler.BinaryTree)...)
	}
	held := map[Kind]map[int]bool{Audio: v.held(Audio), Video: v.held(Video)}
	for _, n := range order {
		for _, t := range s.Tracks {
			for k := t.At(lead.Start(first+n) + sliver); k <= t.At(lead.Start(first+n+1)-sliver); k++ {
				if fetched := k >= t.At(v.Position) && k < v.Next[t.Kind]; !fetched && !held[t.Kind][k] {
					steps, held[t.Kind][k] = append(steps, Step{Track: t, Segment: k, Rendition: t.Renditions[0]}), true
				}
			}
		}
	}
	return steps
}
