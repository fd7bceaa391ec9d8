package sniff

import (
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestFitName(t *testing.T) {
	long := strings.Repeat("a", 300)
	for _, c := range []struct{ name, mediaType, want string }{
		{name: "Rechnung.hta", mediaType: "audio/wav", want: "Rechnung.hta.wav"},
		{name: "Rechnung.wav.hta", mediaType: "audio/wav", want: "Rechnung.wav.hta.wav"},
		{name: "Rechnung.hta. . ", mediaType: "audio/wav", want: "Rechnung.hta.wav"},
		{name: "Rechnung\u202evaw.hta", mediaType: "audio/wav", want: "Rechnungvaw.hta.wav"},
		{name: "Rechnung.hta\x00.wav", mediaType: "audio/wav", want: "Rechnung.hta .wav"},
		{name: "memo.wav. ", mediaType: "audio/wav", want: "memo.wav"},
		{name: "memo.mp3", mediaType: "audio/wav", want: "memo.mp3.wav"},
		{name: "Meeting 3.10", mediaType: "video/mp4", want: "Meeting 3.10.mp4"},
		{name: "film.m\u212av", mediaType: "video/x-matroska", want: "film.m\u212av.mkv"},
		{name: "memo", mediaType: "audio/mp4", want: "memo.m4a"},
		{name: "", mediaType: "video/quicktime", want: "video.mov"},
		{name: ".WAV", mediaType: "audio/wav", want: "audio.WAV"},
		{name: long + ".hta", mediaType: "audio/wav", want: long[:251] + ".wav"},
		{name: long + ".opus", mediaType: "audio/ogg", want: long[:250] + ".opus"},
		{name: "IMG_1.MOV", mediaType: "video/mp4", want: "IMG_1.MOV"},
		{name: "memo.m4a", mediaType: "audio/3gpp", want: "memo.m4a"},
		{name: "memo.3gpp", mediaType: "audio/mp4", want: "memo.3gpp"},
		{name: "memo.oga", mediaType: "audio/ogg", want: "memo.oga"},
		{name: "00001.MTS", mediaType: "video/mp2t", want: "00001.MTS"},
		{name: "plans.zip", mediaType: OtherType, want: "plans.zip"},
		{name: "Talk", mediaType: "application/zip", want: "Talk"},
	} {
		if got := FitName(c.name, c.mediaType); got != c.want {
			t.Errorf("FitName(%q, %q) = %q, want %q", c.name, c.mediaType, got, c.want)
		}
	}
}

func TestAnyNameIsMadeToFitInOneStep(t *testing.T) {
	long := strings.Repeat("語", 41)
	parts := []string{".", " ", "\u00a0", "\u202e", "\n", "\xff", "/", "ä", ".hta", ".wav", ".MP4", long}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		var name string
		for range random.IntN(8) {
			name += parts[random.IntN(len(parts))]
		}
		for _, mediaType := range []string{"audio/wav", "video/quicktime"} {
			got := FitName(name, mediaType)
			fits := slices.Contains(strings.Fields(extensions[mediaType]), strings.ToLower(path.Ext(got)))
			if !fits || len(got) > maxName || !utf8.ValidString(got) || FitName(got, mediaType) != got {
				t.Fatalf("FitName(%q, %q) = %q", name, mediaType, got)
			}
		}
	}
}
