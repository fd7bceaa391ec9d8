package admin

import "cmmail/storage"

// A Step is one result of a long command: progress, a piece of data, or a finding.
type Step struct {
	Done  int64              `json:"done,omitempty"`
	Total int64              `json:"total,omitempty"` // 0 if the step says nothing of progress
	Data  []byte             `json:"data,omitempty"`  // valid only until the next step
	Fault *storage.Fault     `json:"fault,omitempty"`
	Moved *storage.Migration `json:"moved,omitempty"`
}

// A stepWriter yields each write as a step. If total is set, the steps report progress too.
type stepWriter struct {
	yield func(Step) error
	done  int64
	total int64
}

func (w *stepWriter) Write(p []byte) (int, error) {
	if w.total > 0 {
		w.done += int64(len(p))
	}
	if err := w.yield(Step{Data: p, Done: w.done, Total: w.total}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// progressSteps yields each report of progress as a step.
func progressSteps(yield func(Step) error) storage.Progress {
	return func(done, total int64) error {
		return yield(Step{Done: done, Total: total})
	}
}
