package transcode

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A source describes the streams of a file that are converted. The probe pass stores it as JSON for the later passes.
type source struct {
	Video *stream `json:"video,omitempty"`
	Audio *stream `json:"audio,omitempty"`
	// Duration is when the later of the two streams ends, in seconds.
	Duration float64 `json:"duration"`
	// Delay is when the audio starts, in seconds.
	Delay float64 `json:"delay,omitempty"`
}

// streams returns the streams that the source has, the audio first.
func (src *source) streams() []*stream {
	return slices.DeleteFunc([]*stream{src.Audio, src.Video}, func(s *stream) bool { return s == nil })
}

// A stream is what ffprobe reports about one stream. The JSON keys are ffprobe's.
type stream struct {
	Index    int    `json:"index"`
	Type     string `json:"codec_type"`
	Codec    string `json:"codec_name"`
	Start    ratio  `json:"start_time"`
	Duration ratio  `json:"duration"`
	BitRate  ratio  `json:"bit_rate"`

	// SampleFormat is empty if ffmpeg has no decoder for the audio.
	SampleFormat string `json:"sample_fmt,omitempty"`
	SampleRate   ratio  `json:"sample_rate,omitempty"`
	Channels     int    `json:"channels,omitempty"`

	Width         int        `json:"width,omitempty"`
	Height        int        `json:"height,omitempty"`
	PixelAspect   ratio      `json:"sample_aspect_ratio,omitempty"`
	BaseFrameRate ratio      `json:"r_frame_rate,omitempty"`
	MeanFrameRate ratio      `json:"avg_frame_rate,omitempty"`
	FieldOrder    string     `json:"field_order,omitempty"`
	ColorMatrix   string     `json:"color_space,omitempty"`
	ColorTransfer string     `json:"color_transfer,omitempty"`
	SideData      []sideData `json:"side_data_list,omitempty"`

	Disposition disposition `json:"disposition"`
}

type sideData struct {
	Rotation float64 `json:"rotation,omitempty"` // in degrees
}

// A disposition has flags that are 0 or 1.
type disposition struct {
	Default  int `json:"default"`
	CoverArt int `json:"attached_pic"`
}

// specifier returns the name of the stream in ffmpeg's options.
func (s *stream) specifier() string {
	return "0:" + strconv.Itoa(s.Index)
}

func (s *stream) isInterlaced() bool {
	return slices.Contains([]string{"tt", "bb", "tb", "bt"}, s.FieldOrder)
}

// isHDR reports whether a video has the PQ or the HLG transfer function.
func (s *stream) isHDR() bool {
	return s.ColorTransfer == "smpte2084" || s.ColorTransfer == "arib-std-b67"
}

// displaySize returns the size of a video as it is shown: upright and in square pixels. Pixels that are not square
// are corrected by shrinking a side, so that neither side has more pixels than in the source.
func (s *stream) displaySize() (width, height float64) {
	width = float64(s.Width)
	height = float64(s.Height)
	if aspect := float64(cmp.Or(s.PixelAspect, 1)); aspect > 1 {
		height /= aspect
	} else {
		width *= aspect
	}

	for _, side := range s.SideData {
		if degrees := int(math.Round(math.Abs(side.Rotation))); degrees%180 == 90 {
			return height, width
		}
	}
	return width, height
}

// A ratio is a number that ffprobe writes as "29.97", "30000/1001" or "4:3". It is 0 where ffprobe does not know.
type ratio float64

func (r *ratio) UnmarshalJSON(data []byte) error {
	text := strings.ReplaceAll(strings.Trim(string(data), `"`), ":", "/")
	above, below, _ := strings.Cut(text, "/")
	// Text that is no number, such as "N/A", counts as 0.
	numerator, _ := strconv.ParseFloat(above, 64)
	denominator, _ := strconv.ParseFloat(cmp.Or(below, "1"), 64)

	value := numerator / denominator
	if math.IsNaN(value) || math.IsInf(value, 0) {
		value = 0
	}
	*r = ratio(value)
	return nil
}
