package transcode

import (
	"fmt"
	"strconv"
	"strings"

	"cmmail/internal/media/rendition"
)

// overrun is how many seconds ffmpeg encodes beyond the end of a track, so that rounding never leaves the track
// short. The segmenter drops the excess.
const overrun = 0.5

// label returns the name of a pad in a filter graph.
func label(name string) string {
	return "[" + name + "]"
}

// videoGraph returns a filter graph with one output for each of the renditions, labeled with its name.
func videoGraph(video *stream, track *rendition.Track, renditions []*rendition.Rendition) string {
	top := renditions[len(renditions)-1]
	var graph strings.Builder
	graph.WriteString(label(video.specifier()))
	graph.WriteString(constantRateFilters(video, track, trackDuration(track)))
	graph.WriteString("," + normalizeFilters(video, top.Width, top.Height))

	// Each rendition is scaled from the one above it, which is cheaper than scaling it from the top one.
	for i := len(renditions) - 1; i > 0; i-- {
		lower := renditions[i-1]
		branch := label("below" + strconv.Itoa(i))
		fmt.Fprintf(&graph, ",split%s%s;", label(renditions[i].Name), branch)
		fmt.Fprintf(&graph, "%sscale=%d:%d,setsar=1", branch, lower.Width, lower.Height)
	}
	graph.WriteString(label(renditions[0].Name))
	return graph.String()
}

// constantRateFilters give a video the track's frame rate, from time 0 until end. Where the source has no frames,
// the nearest one is repeated.
func constantRateFilters(video *stream, track *rendition.Track, end float64) string {
	var filters []string
	if video.isInterlaced() {
		filters = append(filters, "yadif")
	}
	filters = append(filters,
		fmt.Sprintf("fps=%d/%d:start_time=0:eof_action=pass", track.Timescale, track.SampleTicks),
		"tpad=stop=-1:stop_mode=clone",
		fmt.Sprintf("trim=end=%f", end+overrun))
	return strings.Join(filters, ",")
}

// normalizeFilters scale a video to the given size, and convert it to the colors that every screen shows: BT.709 in
// 8 bits. ffmpeg has already turned the video upright.
func normalizeFilters(video *stream, width, height int) string {
	filters := scaleFilter(width, height)
	if video.isHDR() {
		filters += "," + toneMapFilters(video.ColorTransfer)
	} else {
		filters += colorMatrixOptions(video)
	}
	return filters + fmt.Sprintf(",format=yuv420p,pad=%d:%d:-1:-1,setsar=1", width, height)
}

// scaleFilter scales frames to the given size. A browser's recording changes its aspect ratio when the phone is
// turned. Such frames are fitted within the size, and a later filter pads them with bars.
func scaleFilter(width, height int) string {
	sameAspect := fmt.Sprintf("between(dar*%d/%d,0.9,1.1)", height, width)
	fittedWidth := fmt.Sprintf("clip(%d*dar,2,%d)", height, width)
	fittedHeight := fmt.Sprintf("clip(%d/dar,2,%d)", width, height)
	return fmt.Sprintf("scale=w='if(%s,%d,%s)':h='if(%s,%d,%s)'",
		sameAspect, width, fittedWidth,
		sameAspect, height, fittedHeight)
}

// toneMapFilters convert HDR to BT.709. ITU-R BT.2408 puts the reference white of HDR at 203 cd/m².
func toneMapFilters(transfer string) string {
	return strings.Join([]string{
		"zscale=tin=" + transfer + ":min=bt2020nc:pin=bt2020:t=linear:npl=203:p=bt709",
		"format=gbrpf32le",
		"tonemap=mobius:param=0.5:desat=0:peak=5",
		"zscale=t=bt709:m=bt709:r=tv",
	}, ",")
}

// colorMatrixOptions are the options with which the scale filter converts SDR video to BT.709.
func colorMatrixOptions(video *stream) string {
	// Without exact rounding, a change of matrix darkens the picture.
	const toBT709 = ":out_color_matrix=bt709:out_range=tv:flags=bicubic+accurate_rnd+full_chroma_int"

	// Players assume that HD video with no stated matrix is BT.709.
	isUntagged := video.ColorMatrix == "" || video.ColorMatrix == "unknown"
	if isUntagged && min(video.Width, video.Height) >= 720 {
		return ":in_color_matrix=bt709" + toBT709
	}
	return toBT709
}

// audioGraph returns a filter graph with one output for each rendition, and one for the levels.
//
// Gaps in the source become silence. Audio that starts late is padded by the segmenter and not here: ffmpeg rebuilds
// a graph when the format of its input changes, and would then pad from time 0 again.
func audioGraph(audio *stream, track *rendition.Track) string {
	filters := []string{fmt.Sprintf("aresample=%d:async=1", rendition.SoundRate)}
	if audio.Channels == 1 {
		// Copying the channel keeps its full loudness, which ffmpeg's own conversion to stereo does not.
		filters = append(filters, "aformat=sample_fmts=fltp:channel_layouts=mono", "pan=stereo|c0=c0|c1=c0")
	} else {
		filters = append(filters, "aformat=sample_fmts=fltp:channel_layouts=stereo")
	}
	filters = append(filters,
		"apad",
		fmt.Sprintf("atrim=end=%f", trackDuration(track)+overrun),
		fmt.Sprintf("asplit=%d", len(track.Renditions)+1))

	var graph strings.Builder
	graph.WriteString(label(audio.specifier()) + strings.Join(filters, ","))
	for _, r := range track.Renditions {
		graph.WriteString(label(r.Name))
	}
	fmt.Fprintf(&graph, "[plain];[plain]aresample=%d,aformat=sample_fmts=s16", levelSampleRate)
	graph.WriteString(label(rendition.Levels))
	return graph.String()
}

// encoderArgs returns the output options of one rendition, which ffmpeg writes as fragmented MP4.
func encoderArgs(track *rendition.Track, r *rendition.Rendition) []string {
	rate := strconv.Itoa(r.Rate)
	args := []string{
		"-map", label(r.Name),
		"-map_metadata", "-1",
		"-map_chapters", "-1",
		"-flush_packets", "1",
		"-f", "mp4",
		"-movflags", "empty_moov+default_base_moof+skip_trailer",
		"-frag_duration", "250000", // in microseconds
	}
	if track.Kind == rendition.Audio {
		return append(args, "-c:a", "aac", "-b:a", rate)
	}

	return append(args,
		"-c:v", "libx264", "-preset", "veryfast",
		// Constant quality under a cap keeps easy scenes small. The scheduler spends what they save on hard ones.
		"-crf", "23", "-maxrate", rate, "-bufsize", rate,
		"-r", fmt.Sprintf("%d/%d", track.Timescale, track.SampleTicks),
		// Each segment has one key frame, at its start.
		"-g", strconv.Itoa(track.PerSegment), "-sc_threshold", "0",
		// Without B-frames, a stream can be cut after any frame, and RTP needs no reordering.
		"-bf", "0",
		"-colorspace", "bt709", "-color_primaries", "bt709", "-color_trc", "bt709", "-color_range", "tv",
		"-chroma_sample_location", "left")
}
