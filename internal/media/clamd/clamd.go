// Package clamd has ClamAV's daemon scan a file. Use [Scanner.Scan].
//
// The protocol is tiny, but clamd's "OK" does not mean that it has read the file. It also says so
//   - of a file past MaxFileSize, MaxScanSize or MaxScanTime, unless AlertExceedsMax is set, and
//   - of any file that starts like an MP3 or an Ogg stream.
//
// No command shows its settings, and it may be restarted with others at any time. So each scan includes a probe that
// clamd must report, and shows the file a second time with a start that clamd does not recognize.
package clamd

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"cmmail/internal/app/metrics"
	"cmmail/internal/media/sniff"
)

const (
	// MaxSize is the largest file that can be scanned. clamd reads less than 2 GiB, and a scan adds to the file.
	MaxSize = 2<<30 - 64<<10
	// Timeout bounds a whole scan, with its wait for a turn.
	Timeout = 30 * time.Minute

	// maxScans leaves most of clamd's threads, of which Debian gives it 12, to the mail filter.
	maxScans    = 4
	turnTimeout = 2 * time.Minute
)

// A Scanner is a client of one clamd. It is safe for concurrent use.
type Scanner struct {
	network, address string
	turns            chan struct{}
}

// New returns a scanner for the path of a Unix socket, or for a host and port. It does not connect.
func New(address string) *Scanner {
	s := &Scanner{network: "tcp", address: address, turns: make(chan struct{}, maxScans)}
	if strings.Contains(address, "/") {
		s.network = "unix"
	}
	return s
}

// Scan returns nil only if clamd has read all of a file and found nothing. Otherwise the error is an [*Error], unless
// the file could not be read.
func (s *Scanner) Scan(ctx context.Context, content *io.SectionReader, mediaType string) error {
	err := s.scanInTurn(ctx, content, mediaType)
	if refused, ok := errors.AsType[*Error](err); ok {
		metrics.Scans.WithLabelValues(string(refused.Reason)).Inc()
	}
	if err != nil {
		return err
	}
	metrics.Scans.WithLabelValues("clean").Inc()
	return nil
}

func (s *Scanner) scanInTurn(ctx context.Context, content *io.SectionReader, mediaType string) error {
	if content.Size() > MaxSize {
		return pastLimit("2 GiB")
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	select {
	case s.turns <- struct{}{}:
		defer func() { <-s.turns }()
	case <-time.After(turnTimeout):
		return unavailable(errors.New("too many files are waiting for a scan"))
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
	return s.scan(ctx, content, mediaType == sniff.OtherType)
}

func (s *Scanner) scan(ctx context.Context, content *io.SectionReader, mayBeArchive bool) error {
	// The small probe comes first, so that a clamd that hangs is noticed soon.
	reportsLimits, err := s.reportsLimits(ctx)
	if err != nil {
		return err
	}
	if err := s.scanStream(ctx, whole(content)); err != nil {
		return err
	}

	switch {
	case !reportsLimits && mayBeArchive:
		// Nothing else can show that clamd has unpacked all that is in an archive.
		return errNoAlerts
	case !reportsLimits:
		return s.scanUpToMarker(ctx, disguised(content))
	}
	if err := s.scanStream(ctx, disguised(content)); err != nil {
		return err
	}
	if !mayBeArchive {
		return nil
	}
	return s.checkZipMembers(ctx, content)
}

// reportsLimits reports whether clamd says so when it skips something, as AlertExceedsMax makes it do.
func (s *Scanner) reportsLimits(ctx context.Context) (bool, error) {
	limit, err := s.limitBelow(ctx, beyondAnyLimit)
	return limit != "", err
}

// limitBelow returns the setting that keeps clamd from scanning a file of some size, if it reports one.
func (s *Scanner) limitBelow(ctx context.Context, size int64) (setting string, err error) {
	err = s.scanProbe(ctx, claimingSize(size))
	if refused, ok := errors.AsType[*Error](err); ok && refused.Reason == PastLimit {
		return refused.Detail, nil
	}
	return "", err
}

// scanUpToMarker scans a stream with the marker behind it. A clamd that skips the stream, or gives up in it, never
// comes to the marker.
func (s *Scanner) scanUpToMarker(ctx context.Context, content stream) error {
	err := s.scanStream(ctx, beforeMarker(content))
	if isMarker(err) {
		return nil
	}
	if err != nil {
		return err
	}

	// Either the file is past a limit, or this clamd never reports the marker.
	err = s.scanStream(ctx, beforeMarker(streamOf(nil)))
	if isMarker(err) {
		return pastLimit("MaxFileSize, MaxScanSize or MaxScanTime")
	}
	if err != nil {
		return err
	}
	return errNoAlerts
}

// checkZipMembers refuses a ZIP file with a member past clamd's limits. clamd unpacks only the first MaxFileSize bytes
// of a compressed member, and does not say so even with AlertExceedsMax.
func (s *Scanner) checkZipMembers(ctx context.Context, content *io.SectionReader) error {
	size, err := largestZipMember(content)
	if err != nil || size == 0 {
		return err
	}
	limit, err := s.limitBelow(ctx, size)
	if limit != "" {
		return pastLimit(limit)
	}
	return err
}
