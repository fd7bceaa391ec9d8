package transcode

import (
	"context"
	"io"
	"sync"
)

// A pause holds up a job while more urgent ones run. The zero value is not paused.
type pause struct {
	mu      sync.Mutex
	resumed chan struct{} // nil unless the job is paused; closed to resume it
}

// set pauses or resumes the job.
func (p *pause) set(paused bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case paused && p.resumed == nil:
		p.resumed = make(chan struct{})
	case !paused && p.resumed != nil:
		close(p.resumed)
		p.resumed = nil
	}
}

// wait blocks while the job is paused. It fails only if ctx has ended.
func (p *pause) wait(ctx context.Context) error {
	p.mu.Lock()
	resumed := p.resumed
	p.mu.Unlock()

	if resumed != nil {
		select {
		case <-resumed:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// A waitFunc blocks while a job is paused. An error ends the job.
type waitFunc func(context.Context) error

// A pausingReader reads nothing while its job is paused. ffmpeg then blocks on the full pipe, and uses no CPU.
type pausingReader struct {
	ctx  context.Context
	r    io.Reader
	wait waitFunc
}

func (p pausingReader) Read(b []byte) (int, error) {
	if err := p.wait(p.ctx); err != nil {
		return 0, err
	}
	return p.r.Read(b)
}
