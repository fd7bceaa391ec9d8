package transcode

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
)

const (
	maxDuration     = 12 * 3600 // in seconds
	maxProbeSize    = 4 << 20   // in bytes of ffprobe's JSON
	maxAudioStreams = 8         // that are tried for one that decodes
)

// A Recording describes an audio or video file.
type Recording struct {
	Duration float64 // in seconds
	Shape    float64 // the video's width over its height, or 0 if there is no video
}

// Examine describes a file as it would be after conversion.
func Examine(ctx context.Context, file *io.SectionReader) (Recording, error) {
	in, err := serveInput(file, mediaDemuxers)
	if err != nil {
		return Recording{}, err
	}
	defer in.close()
	src, err := examine(ctx, in)
	if err != nil {
		return Recording{}, err
	}

	recording := Recording{Duration: src.Duration}
	if src.Video != nil {
		width, height := src.Video.displaySize()
		recording.Shape = width / height
	}
	return recording, nil
}

// examine chooses the streams of a file to convert, and finds how long they last.
func examine(ctx context.Context, in *input) (*source, error) {
	report, err := runFFprobe(ctx, in)
	if err != nil {
		return nil, err
	}
	defaultFirst := func(a, b *stream) int { return b.Disposition.Default - a.Disposition.Default }
	slices.SortStableFunc(report.Streams, defaultFirst)

	video, err := chooseVideo(report.Streams)
	if err != nil {
		return nil, err
	}
	audio, err := chooseAudio(report.Streams, func(s *stream) (bool, error) { return audioDecodes(ctx, in, s) })
	if err != nil {
		return nil, err
	}
	if video == nil && audio == nil {
		return nil, &refusal{reason: reasonNoStreams}
	}

	src := &source{Video: video, Audio: audio}
	src.useStatedTimes(report.Container)
	if !src.statedTimesAreExact(report.Container, in.file.Size()) {
		if err := src.measure(ctx, in); err != nil {
			return nil, err
		}
	}
	if src.Duration <= 0 {
		return nil, &refusal{reason: reasonDamaged, detail: "(no samples)"}
	}
	if src.Duration > maxDuration {
		return nil, &refusal{reason: reasonTooLong}
	}
	return src, nil
}

// A probeReport is the output of ffprobe.
type probeReport struct {
	Streams   []*stream `json:"streams"`
	Container container `json:"format"`
}

type container struct {
	Name  string `json:"format_name"`
	Start ratio  `json:"start_time"`
}

func runFFprobe(ctx context.Context, in *input) (*probeReport, error) {
	var text []byte
	err := in.run(ctx, "ffprobe", nil, output{
		args: []string{"-of", "json", "-show_streams", "-show_entries", "format=format_name,start_time"},
		read: readInto(&text, maxProbeSize),
	})
	if err != nil {
		return nil, err
	}
	var report probeReport
	if err := json.Unmarshal(text, &report); err != nil {
		return nil, &refusal{reason: reasonDamaged, detail: err.Error()}
	}
	return &report, nil
}

// chooseVideo returns the first video stream that can be converted, or nil if there is no video. Cover art does not
// count as video.
func chooseVideo(streams []*stream) (*stream, error) {
	var refused error
	for _, s := range streams {
		if s.Type != "video" || s.Disposition.CoverArt == 1 {
			continue
		}
		switch {
		case s.Width*s.Height > maxPixels:
			refused = &refusal{reason: reasonVideoTooLarge}
		case s.Codec == "" || s.Width < 1 || s.Height < 1:
			refused = &refusal{reason: reasonVideoFormat, detail: s.Codec}
		default:
			return s, nil
		}
	}
	return nil, refused
}

// chooseAudio returns the first audio stream that decodes, or nil if there is no audio. Phones add streams that
// ffmpeg cannot decode. The last stream is taken untested, which saves a run of ffmpeg for most files.
func chooseAudio(streams []*stream, decodes func(*stream) (bool, error)) (*stream, error) {
	hasAudio := false
	var candidates []*stream
	for _, s := range streams {
		if s.Type != "audio" {
			continue
		}
		hasAudio = true
		if s.SampleFormat != "" && s.Channels >= 1 {
			candidates = append(candidates, s)
		}
	}
	if !hasAudio {
		return nil, nil
	}

	for i, s := range candidates[:min(len(candidates), maxAudioStreams)] {
		if i == len(candidates)-1 {
			return s, nil
		}
		ok, err := decodes(s)
		if err != nil {
			return nil, err
		}
		if ok {
			return s, nil
		}
	}
	return nil, &refusal{reason: reasonAudioFormat}
}

// audioDecodes reports whether ffmpeg gets any samples out of the first frames of a stream.
func audioDecodes(ctx context.Context, in *input, s *stream) (bool, error) {
	var samples []byte
	err := in.run(ctx, "ffmpeg", nil, output{
		args: []string{"-map", s.specifier(), "-frames:a", "20", "-f", "u8"},
		read: readInto(&samples, 1),
	})
	if _, refused := errors.AsType[*refusal](err); refused {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return len(samples) > 0, nil
}

// useStatedTimes sets the duration and the delay from what the container states.
func (src *source) useStatedTimes(c container) {
	for _, s := range src.streams() {
		src.Duration = max(src.Duration, float64(s.Start-c.Start+s.Duration))
	}
	if src.Audio != nil {
		src.Delay = max(0, float64(src.Audio.Start-c.Start))
	}
}

// statedTimesAreExact reports whether the container's durations can be trusted. The index of an MP4 file is exact,
// unless the file was cut short. Other containers state no duration, or only an estimate.
func (src *source) statedTimesAreExact(c container, fileSize int64) bool {
	if !strings.HasPrefix(c.Name, "mov") {
		return false
	}
	var statedSize float64
	for _, s := range src.streams() {
		if s.Duration <= 0 || s.BitRate <= 0 {
			return false
		}
		statedSize += float64(s.BitRate * s.Duration / 8)
	}
	const tolerance = 1.02
	return statedSize <= tolerance*float64(fileSize)
}
