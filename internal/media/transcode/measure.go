package transcode

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
)

// packetTotals sums up the packets of one stream. Times are in seconds.
type packetTotals struct {
	timeBase float64 // the length of one tick of a timestamp
	start    float64
	end      float64
	packets  float64
	bytes    float64
}

// measure reads every packet without decoding it, to find where the streams really end. It uses ffmpeg, because
// ffprobe does not correct jumps in the timestamps.
func (src *source) measure(ctx context.Context, in *input) error {
	streams := src.streams()
	var args []string
	for _, s := range streams {
		args = append(args, "-map", s.specifier())
	}
	args = append(args, "-c", "copy", "-copyinkf", "-f", "framecrc")

	totals := make([]packetTotals, len(streams))
	err := in.run(ctx, "ffmpeg", nil, output{
		args: args,
		read: func(listing io.Reader) error { return sumPackets(listing, totals) },
	})
	if err != nil {
		return err
	}
	src.useMeasuredTimes(totals)
	return nil
}

// sumPackets reads the output of ffmpeg's framecrc muxer into totals, which has an entry for each stream. The output
// has a header line with each stream's time base, and then a line for each packet.
func sumPackets(listing io.Reader, totals []packetTotals) error {
	isStream := func(index int) bool { return index >= 0 && index < len(totals) }
	lines := bufio.NewScanner(listing)
	for lines.Scan() {
		line := lines.Text()
		var index int

		var numerator, denominator int64
		fields, _ := fmt.Sscanf(line, "#tb %d: %d/%d", &index, &numerator, &denominator)
		if fields == 3 && isStream(index) && denominator > 0 {
			totals[index].timeBase = float64(numerator) / float64(denominator)
			continue
		}

		var dts, pts, duration, size int64
		fields, _ = fmt.Sscanf(line, "%d, %d, %d, %d, %d,", &index, &dts, &pts, &duration, &size)
		if fields == 5 && isStream(index) {
			totals[index].add(dts, pts, duration, size)
		}
	}
	return lines.Err()
}

// add counts one packet. Its times are in ticks.
func (t *packetTotals) add(dts, pts, duration, size int64) {
	if t.packets == 0 {
		t.start = max(0, float64(pts)*t.timeBase)
	}
	endTicks := max(dts, pts) + max(duration, 1)
	t.end = max(t.end, float64(endTicks)*t.timeBase)
	t.packets++
	t.bytes += float64(size)
}

// useMeasuredTimes replaces what the container states. totals has an entry for each of src.streams. A stream that
// the container announces but has no packets of is dropped.
func (src *source) useMeasuredTimes(totals []packetTotals) {
	src.Duration = 0
	for i, s := range src.streams() {
		t := totals[i]
		switch {
		case t.end > 0:
			src.Duration = max(src.Duration, t.end)
			s.BitRate = ratio(8 * t.bytes / t.end)
			s.MeanFrameRate = cmp.Or(s.MeanFrameRate, ratio(t.packets/t.end))
			if s == src.Audio {
				src.Delay = t.start
			}
		case s == src.Audio:
			src.Audio = nil
		default:
			src.Video = nil
		}
	}
}
