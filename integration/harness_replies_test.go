package integration

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// clockedVideo makes 50 s of grey video at 10 frames a second, in which each frame encodes its own time.
// The level of the left half is five times the second, and that of the right half twenty times the tenth.
func clockedVideo(t *testing.T) string {
	const picture = `color=s=64x36:r=10:d=50,format=gray,geq=if(lt(X\,32)\,5*floor(N/10)\,20*mod(N\,10))`
	const options = "-f lavfi -i " + picture + " -f lavfi -i sine=d=50 -pix_fmt yuv420p -preset ultrafast"
	return sharedMedia(t, "clocked.mp4", options)
}

// clockOf returns the time of a frame of clockedVideo, given an RGB pixel from each half.
// It returns -1 for a frame that is not grey, and so is from another video.
func clockOf(pixels []byte) float64 {
	left := pixels[:3]
	if slices.Max(left)-slices.Min(left) > 6 {
		return -1
	}
	second := math.Round(float64(left[0]) / 5)
	tenth := math.Round(float64(pixels[3]) / 20)
	return second + tenth/10
}

// clocksInFFmpeg plays a stream, and returns clockOf for each tenth of a second.
func clocksInFFmpeg(t *testing.T, options, url string) []float64 {
	const twoPixels = "fps=10,scale=2:1:flags=neighbor+accurate_rnd+full_chroma_int+full_chroma_inp,format=rgb24"
	args := strings.Fields("-nostdin -v error " + options + " -i " + url + " -vf " + twoPixels + " -f rawvideo -")
	pixels := []byte(output(t, exec.Command("ffmpeg", args...)))

	var clocks []float64
	for frame := range slices.Chunk(pixels, 6) {
		clocks = append(clocks, clockOf(frame))
	}
	return clocks
}

// distinctClocks leaves out the frames of other videos, and each frame that repeats the one before it.
func distinctClocks(clocks []float64) []float64 {
	return slices.Compact(slices.DeleteFunc(slices.Clone(clocks), func(c float64) bool { return c < 0 }))
}

// wantRun checks that clocks show clockedVideo from one second to another, and no other part of it.
func wantRun(t *testing.T, clocks []float64, from, to float64) {
	t.Helper()
	run := distinctClocks(clocks)
	if len(run) < int(10*(to-from))-2 || !slices.IsSorted(run) {
		t.Errorf("want each frame from %v to %v s in order, got %v", from, to, run)
		return
	}
	end := run[len(run)-1] + 0.1
	if math.Abs(run[0]-from) > 0.11 || math.Abs(end-to) > 0.11 {
		t.Errorf("want %v to %v s, got %v", from, to, run)
	}
}

// wantRunOverRTSP is wantRun for a stream whose frames the server drops when it is late, as on a busy machine. So the
// stream is played until it is whole, and no viewing may show a frame from outside the range.
func wantRunOverRTSP(t *testing.T, url string, from, to float64) {
	t.Helper()
	var clocks []float64
	for range 3 {
		clocks = clocksInFFmpeg(t, "-rtsp_transport tcp", url)
		run := distinctClocks(clocks)
		isOutside := slices.ContainsFunc(run, func(c float64) bool { return c < from-0.11 || c > to+0.01 })
		if isOutside || len(run) >= int(10*(to-from))-1 {
			break
		}
	}
	wantRun(t, clocks, from, to)
}

// redClip returns 2 s of red video with a tone.
func redClip(t *testing.T) []byte {
	const options = "-f lavfi -i color=red:s=320x180:d=2 -f lavfi -i sine=880:d=2 -preset ultrafast"
	return testenv.Read(t, sharedMedia(t, "red.mp4", options))
}

// A playerIndex is what the tests read from a reply's player.json.
type playerIndex struct {
	Duration float64 `json:"duration_s"`
	Passages []struct {
		Start       float64 `json:"start_s"`
		End         float64 `json:"end_s"`
		Author      string
		Quote, Gone bool
	}
}

// beginUpload announces an upload below a link, a board or the outbox's API, and returns its id.
func beginUpload(t testing.TB, base string, size int, header ...string) string {
	t.Helper()
	begun := post(t, base+"/uploads", fmt.Sprintf(`{"size": %d}`, size), header...)
	return submatch(t, `"id":"(\w+)"`, begun.body)
}

// replyTo sends a recording through a link's routes, as its page would. quotes is a list of JSON
// objects. It returns the answer to the reply, or that to the upload if the upload is refused.
func replyTo(t *testing.T, link string, recording []byte, quotes string) response {
	t.Helper()
	begun := post(t, link+"/uploads", fmt.Sprintf(`{"size": %d}`, len(recording)))
	var upload struct{ ID string }
	json.Unmarshal([]byte(begun.body), &upload)
	if upload.ID == "" {
		return begun
	}
	request(t, httpClient, http.MethodPatch, link+"/uploads/"+upload.ID, string(recording), "Upload-Offset", "0")
	return post(t, link+"/reply", fmt.Sprintf(`{"upload": %q, "quotes": [%s]}`, upload.ID, quotes))
}
