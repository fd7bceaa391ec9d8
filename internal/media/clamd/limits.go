package clamd

import (
	"context"
	"encoding/binary"
	"sort"
)

// limitStep is the precision to which limits are measured.
const limitStep = 1 << 20

// Limits are what can be learnt of clamd's settings by asking it to scan.
type Limits struct {
	// Reported says that clamd says when it skips something. If it does not, the other fields are zero.
	Reported bool
	// Size is about that of the largest file that passes. Setting names the limit that a larger one meets, if any.
	Size    int64
	Setting string
	// CutsMembers says that MaxFileSize is below MaxScanSize, so that clamd silently scans only the start of a large
	// member of a ZIP file.
	CutsMembers bool
}

// Limits measures clamd's limits, with some two dozen probes of under 2 KB.
func (s *Scanner) Limits(ctx context.Context) (Limits, error) {
	reported, err := s.reportsLimits(ctx)
	if err != nil || !reported {
		return Limits{}, err
	}
	size, setting, err := firstLimit(ctx, s.limitBelow)
	if err != nil {
		return Limits{}, err
	}
	limits := Limits{Reported: true, Size: size, Setting: setting, CutsMembers: setting == "MaxFileSize"}

	size, setting, err = firstLimit(ctx, s.streamLimitBelow)
	if err != nil {
		return Limits{}, err
	}
	if size < limits.Size {
		limits.Size = size
		limits.Setting = setting
	}
	return limits, nil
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
