package scheduler

import (
	"fmt"
)

// EarliestStart returns the least start-up delay with which every base layer
// arrives in time (§5.6). The problem's own Startup is ignored.
func EarliestStart(p Problem) (float64, error) {
	t, err := newTimeline(p)
	if err != nil {
		return 0, err
	}
	return t.earliestStart(), t.checkBuffer()
}

func (t *timeline) earliestStart() float64 {
	var delay, bytes float64
	for _, o := range t.Objects {
		bytes += float64(o.Layers[0])
		delay = max(delay, 8*bytes/t.Bandwidth-o.Deadline)
	}
	return delay
}

// checkBuffer reports base layers that no delay would help: the most that waiting
// can do is to fill the buffer.
func (t *timeline) checkBuffer() error {
	held := t.buffer
	for i, o := range t.Objects {
		if i > 0 {
			held = min(t.buffer, held+t.capacity[i]-t.capacity[i-1])
		}
		if held -= float64(o.Layers[0]); held < -t.slack {
			return fmt.Errorf("not even the base layers fit, whatever the start-up delay: a buffer of %d bytes runs dry at objects[%d]", t.Buffer, t.origin[i])
		}
	}
	return nil
}

// newFeasibleTimeline also makes sure that the base layers fit.
func newFeasibleTimeline(p Problem) (*timeline, error) {
	t, err := newTimeline(p)
	if err != nil {
		return nil, err
	}
	if err := t.checkBuffer(); err != nil {
		return nil, err
	}
	var bytes float64
	for i, o := range t.Objects {
		if bytes += float64(o.Layers[0]); bytes > t.capacity[i]+t.slack {
			return nil, &LateError{t.earliestStart()}
		}
	}
	return t, nil
}
