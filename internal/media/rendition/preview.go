package rendition

import "cmmail/scheduler"

// skimPlaces is how many places a skim shows: five rounds of the binary tree.
const skimPlaces = 31

// Preview returns what to fetch in the first phase of two-phase streaming (2PSM), at the lowest
// renditions. That is the L-fragments of all that lies ahead of a viewer who must wait anyway.
// With skim, it is only their first rounds, and they are spread over the whole message.
// What the viewer holds is left out.
func (s *Set) Preview(v Viewer, skim bool) []Step {
	if !s.PlaysToEnd() || s.Show != nil {
		return nil
	}
	// The order is that of the picture's segments, and each brings the sound that goes with it.
	main := s.Tracks[len(s.Tracks)-1]
	held := map[Kind]map[int]bool{Audio: v.held(Audio), Video: v.held(Video)}

	var steps []Step
	for _, place := range s.previewOrder(v, main, skim) {
		for _, t := range s.Tracks {
			first := t.At(main.Start(place) + tolerance)
			last := t.At(main.Start(place+1) - tolerance)
			for n := first; n <= last; n++ {
				if v.hasInSequence(t, n) || held[t.Kind][n] {
					continue
				}
				held[t.Kind][n] = true
				steps = append(steps, Step{Track: t, Segment: n, Rendition: t.Renditions[0]})
			}
		}
	}
	return steps
}

// previewOrder returns segments of the main track in the order of fetching. Some may repeat.
func (s *Set) previewOrder(v Viewer, main *Track, skim bool) []int {
	if skim {
		return firstRounds(main.Count(), skimPlaces)
	}

	first := main.At(v.Position)
	count := main.Count() - first
	fragments := scheduler.Cut(v.Bandwidth * s.Duration / (8 * float64(s.lowestBytes()) * v.Speed))
	order := firstRounds(count, skimPlaces/2)
	order = append(order, scheduler.Preview(count, fragments, scheduler.BinaryTree)...)
	for i := range order {
		order[i] += first
	}
	return order
}

// firstRounds returns the first places of the binary tree over single segments. The size of
// fragments follows the estimate of the bandwidth, so a tree over them changes from plan to plan.
func firstRounds(segments, places int) []int {
	order := scheduler.Preview(segments, scheduler.Fragments{Local: 1}, scheduler.BinaryTree)
	return order[:min(len(order), places)]
}

// lowestBytes returns the size of the lowest renditions together.
func (s *Set) lowestBytes() int64 {
	var bytes int64
	for _, t := range s.Tracks {
		for _, segment := range t.Renditions[0].Segments {
			bytes += segment.Size
		}
	}
	return bytes
}
