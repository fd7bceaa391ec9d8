package clamd

import (
	"context"
	"encoding/binary"
	"errors"
	"sort"
)

// limitStep is the precision to which limits are measured.
const limitStep = 1 << 20

// Limits are what can be learnt of clamd's settings by asking it to scan.
type Limits struct {
	Kind Kind
	// Size is about that of the largest file that passes. Setting names the limit that a larger one meets, if any.
	// A silent clamd may have a lower limit than this, and nothing is known of a compatible scanner.
	Size    int64
	Setting string
}

// Limits measures clamd's limits, with some two dozen probes.
func (s *Scanner) Limits(ctx context.Context) (Limits, error) {
	p, err := s.probe(ctx)
	if err != nil {
		return Limits{}, err
	}
	p.session.close()
	if p.kind == Compatible {
		return Limits{Kind: Compatible}, nil
	}

	size, setting, err := firstLimit(ctx, s.streamLimitBelow)
	limits := Limits{Kind: p.kind, Size: size, Setting: setting}
	if err != nil || p.kind == Silent {
		return limits, err
	}
	size, setting, err = firstLimit(ctx, s.limitBelow)
	if size < limits.Size {
		limits.Size = size
		limits.Setting = setting
	}
	return limits, err
}

// limitBelow returns the setting that keeps clamd from scanning a file of some size, if it reports one.
func (s *Scanner) limitBelow(ctx context.Context, size int64) (setting string, err error) {
	err = s.scanProbe(ctx, claimingSize(size))
	if refused, ok := errors.AsType[*Error](err); ok && refused.Reason == PastLimit {
		return refused.Detail, nil
	}
	return "", err
}

// firstLimit finds the size from which limitBelow names a setting. It returns MaxSize if there is none.
func firstLimit(
	ctx context.Context, limitBelow func(context.Context, int64) (string, error),
) (size int64, setting string, err error) {
	const steps = MaxSize/limitStep + 1
	first := sort.Search(steps, func(step int) bool {
		if err != nil {
			return true
		}
		var met string
		met, err = limitBelow(ctx, int64(step)*limitStep+1)
		if met != "" {
			setting = met
		}
		return met != ""
	})
	return min(int64(first)*limitStep, MaxSize), setting, err
}

// streamLimitBelow is limitBelow for StreamMaxLength. It announces a chunk and sends none of it, since clamd refuses a
// chunk by its length.
func (s *Scanner) streamLimitBelow(ctx context.Context, size int64) (setting string, err error) {
	conn, err := s.dial(ctx)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	request := binary.BigEndian.AppendUint32([]byte(instream), uint32(size))
	if err := write(conn, request); err != nil {
		return "", err
	}
	if err := conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		return "", unavailable(err)
	}
	if ReasonOf(readAnswer(conn, stallTimeout)) == PastLimit {
		return "StreamMaxLength", nil
	}
	return "", nil
}
