package transcode

import (
	"strings"
	"testing"

	"cmmail/internal/media/rendition"
)

func TestVideoGraph(t *testing.T) {
	src := testSource()
	track := src.layout().Track(rendition.Video)
	const want = "[0:0]fps=25000/1000:start_time=0:eof_action=pass,tpad=stop=-1:stop_mode=clone,trim=end=3.500000," +
		"scale=w='if(between(dar*360/640,0.9,1.1),640,clip(360*dar,2,640))'" +
		":h='if(between(dar*360/640,0.9,1.1),360,clip(640/dar,2,360))'" +
		":out_color_matrix=bt709:out_range=tv:flags=bicubic+accurate_rnd+full_chroma_int," +
		"format=yuv420p,pad=640:360:-1:-1,setsar=1,split[v360][below2];" +
		"[below2]scale=480:270,setsar=1,split[v270][below1];" +
		"[below1]scale=320:180,setsar=1[v180]"
	if got := videoGraph(src.Video, track, track.Renditions); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestVideoGraphDependsOnTheSource(t *testing.T) {
	const (
		deinterlace = "yadif,"
		toneMap     = ",tonemap="
		assumeHD    = ":in_color_matrix=bt709"
	)
	tests := map[string]struct {
		video stream
		want  string
	}{
		"progressive SD": {video: stream{Width: 720, Height: 576, FieldOrder: "progressive"}},
		"interlaced":     {video: stream{Width: 720, Height: 576, FieldOrder: "bt"}, want: deinterlace},
		"untagged HD":    {video: stream{Width: 720, Height: 1280, ColorMatrix: "unknown"}, want: assumeHD},
		"tagged HD":      {video: stream{Width: 1280, Height: 720, ColorMatrix: "smpte170m"}},
		"PQ":             {video: stream{Width: 1280, Height: 720, ColorTransfer: "smpte2084"}, want: toneMap},
		"HLG":            {video: stream{Width: 1280, Height: 720, ColorTransfer: "arib-std-b67"}, want: toneMap},
	}
	track := testSource().layout().Track(rendition.Video)
	for name, test := range tests {
		graph := videoGraph(&test.video, track, track.Renditions[:1])
		for _, filter := range []string{deinterlace, toneMap, assumeHD} {
			if want := filter == test.want; strings.Contains(graph, filter) != want {
				t.Errorf("%s: the presence of %q must be %v in %s", name, filter, want, graph)
			}
		}
	}
}

func TestAudioGraph(t *testing.T) {
	src := testSource()
	track := src.layout().Track(rendition.Audio)
	for channels, layout := range map[int]string{1: "mono,pan=stereo|c0=c0|c1=c0", 6: "stereo"} {
		src.Audio.Channels = channels
		want := "[0:1]aresample=48000:async=1,aformat=sample_fmts=fltp:channel_layouts=" + layout +
			",apad,atrim=end=3.508000,asplit=3[a24][a64][plain];" +
			"[plain]aresample=24000,aformat=sample_fmts=s16[" + rendition.Levels + "]"
		if got := audioGraph(src.Audio, track); got != want {
			t.Errorf("%d channels:\n got %s\nwant %s", channels, got, want)
		}
	}
}

func TestEncoderArgs(t *testing.T) {
	for _, track := range testSource().layout().Tracks {
		want := []string{"-map [a24]", "-map_metadata -1", "-c:a aac -b:a 24000"}
		if track.Kind == rendition.Video {
			want = []string{"-map [v180]", "-map_metadata -1", "-maxrate 100000", "-r 25000/1000", "-g 50", "-bf 0"}
		}
		got := strings.Join(encoderArgs(track, track.Renditions[0]), " ")
		for _, option := range want {
			if !strings.Contains(got, option) {
				t.Errorf("%q is not in %s", option, got)
			}
		}
	}
}
