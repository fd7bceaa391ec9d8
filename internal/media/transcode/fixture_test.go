package transcode

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// These are options for ffmpeg, from which tests build their input files. The inputs last a little longer than one
// segment.
const (
	videoInput = " -f lavfi -i testsrc2=s=160x90:r=25:d=2.4 "
	audioInput = " -f lavfi -i sine=440:d=2.4 "
	fastPreset = " -preset ultrafast "
)

// generate returns the file that ffmpeg writes with the given options.
func generate(t *testing.T, name string, options ...string) []byte {
	t.Helper()
	return testenv.Read(t, testenv.FFmpeg(t, name, strings.Join(options, " ")))
}

// A fixture is a store with a transcoder that uses the real ffmpeg.
type fixture struct {
	t          *testing.T
	store      *storage.Store
	transcoder *Transcoder
	library    *rendition.Library
}

// A testLog fails its test when an error is logged.
type testLog struct {
	t *testing.T
}

func (l testLog) Write(line []byte) (int, error) {
	l.t.Log(string(line))
	if bytes.Contains(line, []byte("level=ERROR")) {
		l.t.Fail()
	}
	return len(line), nil
}

func newFixture(t *testing.T) *fixture {
	testenv.Tool(t, "ffmpeg")
	dir := t.TempDir()
	store, err := storage.Open(storage.Options{Dir: dir, KeyFile: filepath.Join(dir, "key"), Create: true})
	testenv.Check(t, err)
	t.Cleanup(func() { store.Close() })

	transcoder := New(store, slog.New(slog.NewTextHandler(testLog{t: t}, nil)))
	return &fixture{
		t:          t,
		store:      store,
		transcoder: transcoder,
		library:    rendition.NewLibrary(store, transcoder, safehttp.Client{}),
	}
}

// start runs the transcoder until stop is called or the test ends.
func (f *fixture) start() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { f.transcoder.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	f.t.Cleanup(stop)
	return stop
}

// add stores a media, and returns a link to it.
func (f *fixture) add(content []byte) *storage.Link {
	upload, err := f.store.NewUpload()
	testenv.Check(f.t, err)
	upload.Write(content)
	testenv.Check(f.t, upload.Close())

	grants, err := f.store.Commit(storage.Batch{
		Files:  []storage.File{{Upload: upload, Name: "file", Type: "video/mp4"}},
		Shares: []storage.Share{{Account: storage.Account{Owner: "a"}, Recipients: []string{"b"}}},
	})
	testenv.Check(f.t, err)
	link, err := f.store.Resolve(grants[0].Tokens[0][0])
	testenv.Check(f.t, err)
	return link
}

// runPass makes the next pass over a media, without the transcoder.
func (f *fixture) runPass(link *storage.Link, wait waitFunc) error {
	lease, err := f.store.OpenWorkpiece(link.Media.ID)
	testenv.Check(f.t, err)
	passErr := runPass(f.t.Context(), f.store, lease, wait)
	testenv.Check(f.t, lease.Close())
	return passErr
}

// A result is what has been made of a media.
type result struct {
	*fixture
	*rendition.Set
	link *storage.Link
}

// load returns what has been made of a media so far.
func (f *fixture) load(link *storage.Link) result {
	f.t.Helper()
	link, err := f.store.Refresh(link)
	testenv.Check(f.t, err)
	set, err := f.library.Set(link)
	testenv.Check(f.t, err)
	return result{fixture: f, Set: set, link: link}
}

// awaitDone waits until no more will be made of a media.
func (f *fixture) awaitDone(link *storage.Link) result {
	f.t.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for time.Now().Before(deadline) && !f.t.Failed() {
		if r := f.load(link); r.link.Media.Conversion.Done {
			return r
		}
		time.Sleep(25 * time.Millisecond)
	}
	f.t.Fatal("the conversion did not end")
	return result{}
}

// convert runs all passes over a file.
func convert(t *testing.T, content []byte) result {
	f := newFixture(t)
	link := f.add(content)
	f.start()
	return f.awaitDone(link)
}

func best(track *rendition.Track) *rendition.Rendition {
	return track.Renditions[len(track.Renditions)-1]
}

// summary names the best rendition of each track.
func (r result) summary() string {
	var words []string
	for _, track := range r.Tracks {
		top := best(track)
		if track.Kind == rendition.Video {
			words = append(words, fmt.Sprintf("%dx%d@%.4g", top.Width, top.Height, track.SampleRate()))
		} else {
			words = append(words, top.Name)
		}
	}
	return strings.Join(words, " ")
}

// file joins a rendition's initialization section and its segments.
func (r result) file(of *rendition.Rendition) []byte {
	var file []byte
	for _, place := range append([]rendition.Place{of.Init(0)}, of.Segments...) {
		piece, err := r.library.Read(r.link, place)
		testenv.Check(r.t, err)
		file = append(file, piece...)
	}
	return file
}

func (r result) levels() []byte {
	levels, err := r.library.Read(r.link, r.Levels)
	testenv.Check(r.t, err)
	return levels
}

// decode returns what ffmpeg makes of a rendition with the given output options. Any message fails the test.
func (r result) decode(of *rendition.Rendition, options string) []byte {
	r.t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command("ffmpeg", strings.Fields("-v error -xerror -i - "+options+" -")...)
	cmd.Stdin = bytes.NewReader(r.file(of))
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil || stderr.Len() > 0 {
		r.t.Fatalf("decoding %s: %v: %s", of.Name, err, &stderr)
	}
	return out
}

// frameSize is the size of one frame in what result.frames returns.
const frameSize = 2 * 2 * 3

// frames returns each frame of the best video rendition as 2 by 2 pixels of RGB.
func (r result) frames() []byte {
	const shrink = "scale=flags=accurate_rnd+full_chroma_int,format=rgb24,scale=2:2:flags=area"
	return r.decode(best(r.Track(rendition.Video)), "-vf "+shrink+" -f rawvideo")
}

// checkComplete checks that all renditions are whole, and decodes the lowest and the best one of each track.
func (r result) checkComplete() {
	r.t.Helper()
	if fault := r.link.Media.Conversion.Fault; fault != "" {
		r.t.Fatal(fault)
	}
	for _, track := range r.Tracks {
		if whole := len(track.Whole()); whole != len(track.Renditions) {
			r.t.Fatalf("%s: %d of %d renditions are whole", track.Kind, whole, len(track.Renditions))
		}
		if track.Start(1) > segmentSeconds {
			r.t.Fatalf("%s: a segment lasts %v s", track.Kind, track.Start(1))
		}
		for _, each := range slices.Compact([]*rendition.Rendition{track.Renditions[0], best(track)}) {
			checksums := r.decode(each, "-f framecrc")
			if got := bytes.Count(checksums, []byte("\n0,")); got != track.Samples {
				r.t.Errorf("%s has %d samples, want %d", each.Name, got, track.Samples)
			}
		}
	}
}
