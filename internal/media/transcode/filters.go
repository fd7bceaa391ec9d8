package transcode

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"cmmail/internal/media/rendition"
)

// overrun is made beyond a track's end, in seconds, so that rounding never leaves it
// short. The cutter drops it.
const overrun = 0.5

// evenFrames gives the picture a constant rate, from time 0 to end. Where the source
// has no picture, the nearest one stands still.
func (s *stream) evenFrames(t *rendition.Track, end float64) string {
	filters := fmt.Sprintf("fps=%d/%d:start_time=0:eof_action=pass,tpad=stop=-1:stop_mode=clone,trim=end=%f", t.Timescale, t.SampleTicks, end+overrun)
	if slices.Contains([]string{"tt", "bb", "tb", "bt"}, s.Fields) {
		return "yadif," + filters
	}
	return filters
}

// standardPicture scales to a size, and to the colours that every screen shows: BT.709,
// 8 bits. ffmpeg has turned the picture upright already.
func (s *stream) standardPicture(width, height int) string {
	// A browser's recording changes shape when the phone is turned, and then gets bars.
	same := fmt.Sprintf("between(dar*%[2]d/%[1]d,0.9,1.1)", width, height)
	scale := fmt.Sprintf("scale=w='if(%[1]s,%[2]d,clip(%[3]d*dar,2,%[2]d))':h='if(%[1]s,%[3]d,clip(%[2]d/dar,2,%[3]d))'", same, width, height)
	finish := fmt.Sprintf("format=yuv420p,pad=%d:%d:-1:-1,setsar=1", width, height)
	if s.Transfer == "smpte2084" || s.Transfer == "arib-std-b67" {
		// BT.2408 puts the white of HDR at 203 cd/m².
		return scale + ",zscale=tin=" + s.Transfer + ":min=bt2020nc:pin=bt2020:t=linear:npl=203:p=bt709,format=gbrpf32le," +
			"tonemap=mobius:param=0.5:desat=0:peak=5,zscale=t=bt709:m=bt709:r=tv," + finish
	}
	if (s.Matrix == "" || s.Matrix == "unknown") && min(s.Width, s.Height) >= 720 {
		scale += ":in_color_matrix=bt709" // as players assume of HD
	}
	// Without exact rounding, a change of matrix darkens the picture.
	return scale + ":out_color_matrix=bt709:out_range=tv:flags=bicubic+accurate_rnd+full_chroma_int," + finish
}

// pictureGraph has an output for each of some renditions, labelled with its name.
func (s *stream) pictureGraph(t *rendition.Track, renditions []*rendition.Rendition) string {
	top := renditions[len(renditions)-1]
	graph := fmt.Sprintf("[%s]%s,%s", s.name(), s.evenFrames(t, t.Start(t.Count())), s.standardPicture(top.Width, top.Height))
	// Each is scaled from the one above it, which is cheaper than from the top.
	for i := len(renditions) - 1; i > 0; i-- {
		below := renditions[i-1]
		graph += fmt.Sprintf(",split[%[1]s][below%[2]d];[below%[2]d]scale=%[3]d:%[4]d,setsar=1", renditions[i].Name, i, below.Width, below.Height)
	}
	return graph + "[" + renditions[0].Name + "]"
}

// levelSamples is the rate of the sound from which levels are taken. Much lower, and an "s"
// would pass for silence.
const levelSamples = 24000

// soundGraph has an output for each rendition, and one for the levels. Gaps in the
// source become silence. A late start is left to the cutter: ffmpeg builds a graph anew
// when the format changes, and would then pad from time 0 again.
func (s *stream) soundGraph(t *rendition.Track) string {
	channels := "stereo"
	if s.Channels == 1 {
		channels = "mono,pan=stereo|c0=c0|c1=c0" // at its full loudness
	}
	var outputs strings.Builder
	for _, r := range t.Renditions {
		outputs.WriteString("[" + r.Name + "]")
	}
	return fmt.Sprintf("[%s]aresample=%d:async=1,aformat=sample_fmts=fltp:channel_layouts=%s,apad,atrim=end=%f,asplit=%d%s[plain];"+
		"[plain]aresample=%d,aformat=sample_fmts=s16[%s]",
		s.name(), rendition.SoundRate, channels, t.Start(t.Count())+overrun, len(t.Renditions)+1, &outputs, levelSamples, rendition.Levels)
}

// encoding returns the options of one rendition's output.
func encoding(t *rendition.Track, r *rendition.Rendition) []string {
	rate := strconv.Itoa(r.Rate)
	args := []string{"-map", "[" + r.Name + "]", "-map_metadata", "-1", "-map_chapters", "-1", "-flush_packets", "1",
		"-f", "mp4", "-movflags", "empty_moov+default_base_moof+skip_trailer", "-frag_duration", "250000"}
	if t.Kind == rendition.Audio {
		return append(args, "-c:a", "aac", "-b:a", rate)
	}
	// Constant quality under a cap lets easy stretches be small, which is what the
	// scheduler saves on. Without B-frames, a stream can be cut after any frame, and RTP
	// needs no reordering.
	return append(args, "-c:v", "libx264", "-preset", "veryfast", "-crf", "23", "-maxrate", rate, "-bufsize", rate,
		"-r", fmt.Sprintf("%d/%d", t.Timescale, t.SampleTicks), "-g", strconv.Itoa(t.PerSegment), "-sc_threshold", "0", "-bf", "0",
		"-colorspace", "bt709", "-color_primaries", "bt709", "-color_trc", "bt709", "-color_range", "tv", "-chroma_sample_location", "left")
}
