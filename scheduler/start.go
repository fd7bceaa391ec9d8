package scheduler

import "fmt"

// EarliestStart returns the least start-up delay with which every base layer arrives in time (§5.6). The problem's
// own Startup is ignored.
func EarliestStart(p Problem) (float64, error) {
	t, err := newTimeline(p)
	if err != nil {
		return 0, err
	}
	return t.earliestStart(), t.checkBuffer()
}

func (t *timeline) earliestStart() float64 {
	var delay, sent float64
	for _, o := range t.Objects {
		sent += float64(o.Layers[0])
		arrival := 8 * sent / t.Bandwidth
		delay = max(delay, arrival-o.Deadline)
	}
	return delay
}

// checkBuffer fails if the base layers are late even when playing starts with a full buffer. No start-up delay can
// do more than fill it.
func (t *timeline) checkBuffer() error {
	buffered := t.bufferLimit
	for i, o := range t.Objects {
		if i > 0 {
			buffered = min(t.bufferLimit, buffered+t.capacity[i]-t.capacity[i-1])
		}
		buffered -= float64(o.Layers[0])
		if buffered < -t.tolerance {
			return fmt.Errorf("not even the base layers fit, whatever the start-up delay: "+
				"a buffer of %d bytes runs dry at objects[%d]", t.Buffer, t.givenIndex[i])
		}
	}
	return nil
}

// newFeasibleTimeline is newTimeline, but also fails unless all base layers arrive in time.
func newFeasibleTimeline(p Problem) (*timeline, error) {
	t, err := newTimeline(p)
	if err != nil {
		return nil, err
	}
	if err := t.checkBuffer(); err != nil {
		return nil, err
	}
	var sent float64
	for i, o := range t.Objects {
		sent += float64(o.Layers[0])
		if sent > t.capacity[i]+t.tolerance {
			return nil, &LateError{Startup: t.earliestStart()}
		}
	}
	return t, nil
}
