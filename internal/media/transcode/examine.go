package transcode

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
)

// maxDuration is in seconds.
const maxDuration = 12 * 3600

// A source is the streams of a file that are converted.
type source struct {
	Video    *stream `json:"video,omitempty"`
	Audio    *stream `json:"audio,omitempty"`
	Duration float64 `json:"duration"` // until the later of them ends
	// Delay is when the sound starts.
	Delay float64 `json:"delay,omitempty"`
}

// A stream is what ffprobe says of one, under ffprobe's names.
type stream struct {
	Index    int    `json:"index"`
	Type     string `json:"codec_type"`
	Codec    string `json:"codec_name"`
	Start    ratio  `json:"start_time"`
	Duration ratio  `json:"duration"`
	BitRate  ratio  `json:"bit_rate"`

	// SampleFormat is known only if there is a decoder.
	SampleFormat string `json:"sample_fmt,omitempty"`
	SampleRate   ratio  `json:"sample_rate,omitempty"`
	Channels     int    `json:"channels,omitempty"`

	Width      int    `json:"width,omitempty"`
	Height     int    `json:"height,omitempty"`
	PixelShape ratio  `json:"sample_aspect_ratio,omitempty"`
	BaseRate   ratio  `json:"r_frame_rate,omitempty"`
	MeanRate   ratio  `json:"avg_frame_rate,omitempty"`
	Fields     string `json:"field_order,omitempty"`
	Matrix     string `json:"color_space,omitempty"`
	Transfer   string `json:"color_transfer,omitempty"`
	SideData   []struct {
		Rotation float64 `json:"rotation,omitempty"`
	} `json:"side_data_list,omitempty"`

	Disposition struct {
		Default  int `json:"default"`
		CoverArt int `json:"attached_pic"`
	} `json:"disposition"`
}

// A ratio is a number that ffprobe writes as "29.97", "30000/1001" or "4:3". It is 0
// where ffprobe does not know.
type ratio float64

func (r *ratio) UnmarshalJSON(data []byte) error {
	above, below, _ := strings.Cut(strings.ReplaceAll(strings.Trim(string(data), `"`), ":", "/"), "/")
	a, _ := strconv.ParseFloat(above, 64)
	b, _ := strconv.ParseFloat(cmp.Or(below, "1"), 64)
	if *r = ratio(a / b); math.IsNaN(a/b) || math.IsInf(a/b, 0) {
		*r = 0
	}
	return nil
}

// examine finds what to convert in a file, and how long that lasts.
func examine(ctx context.Context, in *input) (*source, error) {
	var text []byte
	if err := in.run(ctx, "ffprobe", nil, output{[]string{"-of", "json", "-show_streams", "-show_entries", "format=format_name,start_time"}, collect(&text, 4<<20)}); err != nil {
		return nil, err
	}
	var probe struct {
		Streams []*stream `json:"streams"`
		Format  struct {
			Name  string `json:"format_name"`
			Start ratio  `json:"start_time"`
		} `json:"format"`
	}
	if err := json.Unmarshal(text, &probe); err != nil {
		return nil, &refusal{damaged, err.Error()}
	}
	slices.SortStableFunc(probe.Streams, func(a, b *stream) int { return b.Disposition.Default - a.Disposition.Default })
	src := &source{}
	var videoErr, audioErr error
	src.Video, videoErr = chooseVideo(probe.Streams)
	src.Audio, audioErr = chooseAudio(ctx, in, probe.Streams)
	if err := cmp.Or(videoErr, audioErr); err != nil {
		return nil, err
	}
	if len(src.streams()) == 0 {
		return nil, &refusal{reason: "It holds neither sound nor picture."}
	}

	// An MP4's index is exact, unless the file was cut short. Other containers state
	// no duration, or only a guess.
	exact, claimed := strings.HasPrefix(probe.Format.Name, "mov"), 0.0
	for _, s := range src.streams() {
		exact = exact && s.Duration > 0 && s.BitRate > 0
		claimed += float64(s.BitRate * s.Duration / 8)
		src.Duration = max(src.Duration, float64(s.Start-probe.Format.Start+s.Duration))
	}
	if src.Audio != nil {
		src.Delay = max(0, float64(src.Audio.Start-probe.Format.Start))
	}
	if !exact || claimed > 1.02*float64(in.size) {
		if err := src.measure(ctx, in); err != nil {
			return nil, err
		}
	}
	switch {
	case src.Duration <= 0:
		return nil, &refusal{damaged, "(no samples)"}
	case src.Duration > maxDuration:
		return nil, &refusal{reason: fmt.Sprintf("It is longer than %d hours.", maxDuration/3600)}
	}
	return src, nil
}

func (src *source) streams() []*stream {
	return slices.DeleteFunc([]*stream{src.Audio, src.Video}, func(s *stream) bool { return s == nil })
}

func chooseVideo(streams []*stream) (*stream, error) {
	var refused error
	for _, s := range streams {
		switch {
		case s.Type != "video" || s.Disposition.CoverArt == 1:
		case s.Width*s.Height > maxPixels:
			refused = &refusal{reason: "Its picture is too large: the limit is 8K."}
		case s.Codec == "" || s.Width < 1 || s.Height < 1:
			refused = &refusal{"Its picture is too large, or in a format that the server cannot read.", s.Codec}
		default:
			return s, nil
		}
	}
	return nil, refused
}

// chooseAudio takes the first track that decodes. Phones add others that ffmpeg cannot.
func chooseAudio(ctx context.Context, in *input, streams []*stream) (*stream, error) {
	tracks := slices.DeleteFunc(slices.Clone(streams), func(s *stream) bool { return s.Type != "audio" })
	if len(tracks) == 0 {
		return nil, nil
	}
	tracks = slices.DeleteFunc(tracks, func(s *stream) bool { return s.SampleFormat == "" || s.Channels < 1 })
	const maxTried = 8
	for i, s := range tracks[:min(len(tracks), maxTried)] {
		if i == len(tracks)-1 {
			return s, nil
		}
		var sound []byte
		err := in.run(ctx, "ffmpeg", nil, output{[]string{"-map", s.name(), "-frames:a", "20", "-f", "u8"}, collect(&sound, 1)})
		if _, refused := errors.AsType[*refusal](err); err != nil && !refused {
			return nil, err
		} else if err == nil && len(sound) > 0 {
			return s, nil
		}
	}
	return nil, &refusal{reason: "Its sound is in a format that the server cannot read."}
}

// name is what ffmpeg's options call the stream.
func (s *stream) name() string { return "0:" + strconv.Itoa(s.Index) }

// measure reads every packet without decoding it, to find where the streams really end.
// It asks ffmpeg and not ffprobe, which does not mend jumps in the timestamps.
func (src *source) measure(ctx context.Context, in *input) error {
	streams := src.streams()
	var args []string
	for _, s := range streams {
		args = append(args, "-map", s.name())
	}
	totals := make([]struct{ tick, start, end, packets, bytes float64 }, len(streams))
	err := in.run(ctx, "ffmpeg", nil, output{append(args, "-c", "copy", "-copyinkf", "-f", "framecrc"), func(r io.Reader) error {
		lines := bufio.NewScanner(r)
		for lines.Scan() {
			var i int
			var a, b, dts, pts, length, size int64
			if n, _ := fmt.Sscanf(lines.Text(), "#tb %d: %d/%d", &i, &a, &b); n == 3 && uint(i) < uint(len(totals)) && b > 0 {
				totals[i].tick = float64(a) / float64(b)
			} else if n, _ := fmt.Sscanf(lines.Text(), "%d, %d, %d, %d, %d,", &i, &dts, &pts, &length, &size); n == 5 && uint(i) < uint(len(totals)) {
				t := &totals[i]
				if t.packets == 0 {
					t.start = max(0, float64(pts)*t.tick)
				}
				t.end, t.packets, t.bytes = max(t.end, float64(max(dts, pts)+max(length, 1))*t.tick), t.packets+1, t.bytes+float64(size)
			}
		}
		return lines.Err()
	}})
	src.Duration = 0
	for i, s := range streams {
		switch t := totals[i]; {
		case t.end > 0:
			src.Duration, s.BitRate = max(src.Duration, t.end), ratio(8*t.bytes/t.end)
			s.MeanRate = cmp.Or(s.MeanRate, ratio(t.packets/t.end))
			if s == src.Audio {
				src.Delay = t.start
			}
		case s == src.Audio: // announced, but empty
			src.Audio = nil
		default:
			src.Video = nil
		}
	}
	return err
}
