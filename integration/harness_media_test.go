package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// startMediaSystem starts a system that converts media and serves RTSP.
func startMediaSystem(t testing.TB, settings ...string) *system {
	return startMediaSystemFor(t, "sender.test", settings...)
}

func startMediaSystemFor(t testing.TB, domain string, settings ...string) *system {
	testenv.Tool(t, "ffmpeg")
	rtsp := testenv.FreeAddresses(4) // with room for RTP above it
	s := newSystemFor(t, domain, append(settings, fmt.Sprintf("rtsp.listen = %q", rtsp))...)
	s.rtsp = rtsp
	s.hasFFmpeg = true
	s.start()
	return s
}

// mailFile sends a file to a new recipient, and returns their link.
func (s *system) mailFile(file string) string {
	s.t.Helper()
	to := fmt.Sprintf("viewer%d@plain.test", s.relay.count())
	attachment := testenv.Attachment(path.Base(file), testenv.Read(s.t, file))
	s.send("From: Alice <a@sender.test>\r\nSubject: From our trip\r\n"+attachment+"\r\n", to)
	return s.relay.wait(to).link(s.t)
}

// mailAndConvert sends a file, and returns its link once all renditions exist.
func (s *system) mailAndConvert(file string) string {
	s.t.Helper()
	link := s.mailFile(file)
	waitForReady(s.t, link)
	return link
}

// waitForReady waits until all renditions of a link's media exist.
func waitForReady(t testing.TB, link string) {
	t.Helper()
	deadline := time.Now().Add(5 * patience)
	for !strings.Contains(get(t, link+"/info.json").body, `"ready":true`) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for the renditions")
		}
		time.Sleep(150 * time.Millisecond)
	}
}

// generated holds the content of each file that sharedMedia has made, by its name and options.
var generated sync.Map

// sharedMedia is testenv.FFmpeg for a file that several tests need. Each test gets a copy of its own.
func sharedMedia(t testing.TB, name, options string) string {
	t.Helper()
	key := name + " " + options
	content, found := generated.Load(key)
	if !found {
		file := testenv.FFmpeg(t, name, options)
		generated.Store(key, testenv.Read(t, file))
		return file
	}
	file := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(file, content.([]byte), 0o600))
	return file
}

// numberedVideo makes a video with a tone, at 10 frames a second. The grey level of each frame
// is ten times its second.
func numberedVideo(t testing.TB, size string, seconds int) string {
	// The geq filter is slow for each pixel, so it draws a small picture that is then enlarged.
	picture := fmt.Sprintf("color=s=16x16:r=10:d=%d,format=gray,geq=10*floor(T)", seconds)
	picture += ",scale=" + size + ":flags=neighbor,setsar=1,format=gray"
	options := fmt.Sprintf("-f lavfi -i %s -f lavfi -i sine=d=%d -pix_fmt yuv420p -preset ultrafast", picture, seconds)
	return sharedMedia(t, "numbered.mp4", options)
}

// A playback is what ffmpeg decoded.
type playback struct {
	frames int
	sound  float64 // seconds
}

// playInFFmpeg decodes a stream. Any error message from ffmpeg ends the test.
func playInFFmpeg(t testing.TB, inputOptions, url, outputOptions string) playback {
	t.Helper()
	const format = "-nostdin -v error %s -i %s %s -vsync passthrough -ac 1 -f framecrc -"
	args := strings.Fields(fmt.Sprintf(format, inputOptions, url, outputOptions))
	cmd := exec.Command(testenv.Tool(t, "ffmpeg"), args...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	timer := time.AfterFunc(patience, func() { cmd.Process.Kill() })
	defer timer.Stop()
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffmpeg on %s: %v\n%.2000s", url, err, &complaints)
	}
	return parseFrameCRC(string(out))
}

// parseFrameCRC adds up the output of ffmpeg's framecrc format, which has a line for each frame.
func parseFrameCRC(listing string) playback {
	const soundBytesPerSecond = 2 * 48000 // 16-bit mono
	var p playback
	for line := range strings.Lines(listing) {
		var stream, ignored, size int
		if _, err := fmt.Sscanf(line, "%d, %d, %d, %d, %d,", &stream, &ignored, &ignored, &ignored, &size); err != nil {
			continue
		}
		if strings.Contains(listing, fmt.Sprintf("#media_type %d: video", stream)) {
			p.frames++
		} else {
			p.sound += float64(size) / soundBytesPerSecond
		}
	}
	return p
}

// sampleVideo returns the path of the demo's video, which lasts 8 s.
func sampleVideo() string {
	return filepath.Join(testenv.Root(), "internal/app/demo/sample.mp4")
}
