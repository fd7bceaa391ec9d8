// Package clamd has ClamAV's daemon, or a scanner that speaks its INSTREAM command, scan a file. Use [Scanner.Scan].
//
// The protocol is tiny, but clamd's "OK" does not mean that it has read the file. It also says so
//   - of a file past MaxFileSize, MaxScanSize or MaxScanTime, unless AlertExceedsMax is set,
//   - of a ZIP file with a member past MaxFileSize, even then, and
//   - of any file that starts like an MP3 or an Ogg stream.
//
// No command shows its settings, so they are tested with probes that clamd must report. Each report starts its
// VirusEvent, so what a probe has shown is remembered for as long as that clamd runs.
package clamd

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"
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
	known            atomic.Pointer[profile]
}

// New returns a scanner for the path of a Unix socket, or for a host and port. It does not connect.
func New(address string) *Scanner {
	s := &Scanner{network: "tcp", address: address, turns: make(chan struct{}, maxScans)}
	if strings.Contains(address, "/") {
		s.network = "unix"
	}
	return s
}

// Scan returns nil only if clamd has read a file and found nothing. Otherwise the error is an [*Error], unless the
// file could not be read.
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
	// This comes first, because it is soon noticed if clamd does not answer it.
	p, err := s.profile(ctx)
	if err != nil {
		return err
	}
	took, err := s.scanStream(ctx, whole(content))
	if err != nil {
		return err
	}
	if p.kind == Compatible {
		return nil
	}
	if mayBeIgnored(content) {
		tookAgain, err := s.scanStream(ctx, disguised(content))
		if err != nil {
			return err
		}
		took = max(took, tookAgain)
	}

	if p.kind == Silent {
		if err := s.confirmRead(ctx, p, content, took); err != nil {
			return err
		}
	}
	if !mayBeArchive {
		return nil
	}
	return s.confirmUnpacked(ctx, p, content)
}

// confirmRead returns nil if a silent clamd has read all of a file, for which it has answered OK after some time.
func (s *Scanner) confirmRead(ctx context.Context, p *profile, content *io.SectionReader, took time.Duration) error {
	if p.covers(content.Size(), took) {
		return nil
	}
	return s.scanUpToMarker(ctx, p, disguised(content))
}

// confirmUnpacked returns nil if what is packed in a file is within clamd's limits.
func (s *Scanner) confirmUnpacked(ctx context.Context, p *profile, content *io.SectionReader) error {
	packed, err := measure(ctx, whole(content))
	if err != nil {
		return err
	}
	if p.kind == Alerting {
		return s.confirmMemberSize(ctx, packed.largest)
	}
	if packed.hasUnknownFormat {
		return errNoAlerts
	}
	if packed.files >= defaultMaxFiles {
		return pastLimit("MaxFiles")
	}

	// A probe counts twice against MaxScanSize: once as an archive, and once as its member.
	size := max(packed.largest, (content.Size()+packed.total)/2)
	if p.covers(size, 0) {
		return nil
	}
	err = s.scanUpToMarker(ctx, p, zeros(size))
	if ReasonOf(err) == PastLimit {
		return errUnpackedSize
	}
	return err
}

// confirmMemberSize returns nil if an alerting clamd reads all of a compressed member of some size. It unpacks only
// the first MaxFileSize bytes, and does not say so. This probe is reported only if the file is refused.
func (s *Scanner) confirmMemberSize(ctx context.Context, size int64) error {
	if size == 0 {
		return nil
	}
	limit, err := s.limitBelow(ctx, min(size, beyondAnyLimit))
	if limit != "" {
		return errUnpackedSize
	}
	return err
}
