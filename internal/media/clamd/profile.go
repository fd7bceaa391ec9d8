package clamd

import (
	"context"
	"sync"
	"time"
)

const (
	// usualLimit is the StreamMaxLength and the MaxFileSize of Debian's clamd.conf.
	usualLimit = 25 << 20
	// defaultMaxFiles is the number of files that clamd unpacks from an archive, unless it is set otherwise.
	defaultMaxFiles = 10_000
)

// A Kind says what a scanner's OK is worth.
type Kind int

// The kinds.
const (
	// Alerting is a clamd that says when it skips something, as AlertExceedsMax makes it do.
	Alerting Kind = iota
	// Silent is a clamd that answers OK for what it skips. It has read a stream if it reports a marker behind it.
	Silent
	// Compatible is another program that speaks INSTREAM. No probe can test it, so it is taken at its word.
	Compatible
)

// A profile is what probes have shown of one process of clamd.
type profile struct {
	kind    Kind
	session *session // nil if the scanner has no sessions

	// A silent clamd has come to the marker behind so many bytes, and after so long a scan.
	mu   sync.Mutex
	size int64
	took time.Duration
}

// covers reports whether a scan was within what a silent clamd has been seen to finish.
func (p *profile) covers(size int64, took time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return size <= p.size && took <= p.took
}

func (p *profile) raise(size int64, took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size = max(p.size, size)
	p.took = max(p.took, took)
}

// profile returns what is known of the clamd that is running. One that has been restarted is probed anew.
func (s *Scanner) profile(ctx context.Context) (*profile, error) {
	known := s.known.Load()
	if known != nil && known.session.isAlive() {
		return known, nil
	}
	p, err := s.probe(ctx)
	if err != nil {
		return nil, err
	}
	if !s.known.CompareAndSwap(known, p) {
		p.session.close() // Another scan has probed at the same time.
	}
	return p, nil
}

// probe returns a new profile. The caller keeps it, or closes its session.
func (s *Scanner) probe(ctx context.Context) (*profile, error) {
	session, err := s.openSession(ctx)
	if err != nil {
		return nil, err
	}
	p := &profile{session: session}
	p.kind, err = s.probeKind(ctx, p)
	if err != nil {
		session.close()
		return nil, err
	}
	return p, nil
}

// probeKind never returns a finding or a limit, because those would be taken for a verdict on the file.
func (s *Scanner) probeKind(ctx context.Context, p *profile) (Kind, error) {
	limit, err := s.limitBelow(ctx, beyondAnyLimit)
	if limit != "" {
		return Alerting, nil
	}
	if err != nil && !IsFinal(err) {
		return 0, err
	}

	sizes := []int64{0}
	if p.session != nil {
		// One large probe saves one for each file that is larger than all before it.
		sizes = []int64{usualLimit - markerOverhead, 0}
	}
	for _, size := range sizes {
		if err := s.scanUpToMarker(ctx, p, zeros(size)); !IsFinal(err) {
			return Silent, err
		}
	}
	if p.session != nil {
		return 0, errNoAlerts // This is clamd itself, with settings that turn off both probes.
	}
	return Compatible, nil
}

// scanUpToMarker scans a stream with the marker behind it. A clamd that skips the stream, or gives up in it, never
// comes to the marker.
func (s *Scanner) scanUpToMarker(ctx context.Context, p *profile, content stream) error {
	took, err := s.scanStream(ctx, beforeMarker(content))
	if isMarker(err) {
		p.raise(content.size, took)
		return nil
	}
	if err != nil {
		return err
	}
	return pastLimit("MaxFileSize, MaxScanSize or MaxScanTime")
}
