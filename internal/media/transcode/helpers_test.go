package transcode

import (
	"bytes"
	"context"
	"log/slog"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// A shop is a store and its transcoder.
type shop struct {
	*Transcoder
	t       *testing.T
	library *rendition.Library
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A testLog fails its test on an error.
type testLog struct{ t *testing.T }

func (l testLog) Write(line []byte) (int, error) {
	if l.t.Log(string(line)); bytes.Contains(line, []byte("level=ERROR")) {
		l.t.Fail()
	}
	return len(line), nil
}

func newShop(t *testing.T) *shop {
	testenv.Tool(t, "ffmpeg")
	dir := t.TempDir()
	store, err := storage.Open(storage.Options{Dir: dir, KeyFile: filepath.Join(dir, "key"), Create: true})
	check(t, err)
	t.Cleanup(func() { store.Close() })
	transcoder := New(store, slog.New(slog.NewTextHandler(testLog{t}, nil)))
	return &shop{transcoder, t, rendition.NewLibrary(store, transcoder, safehttp.Client{})}
}

func (s *shop) start() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx) })
	stop = func() { cancel(); running.Wait() }
	s.t.Cleanup(stop)
	return stop
}

func (s *shop) add(content []byte) *storage.Link {
	u, err := s.store.NewUpload()
	check(s.t, err)
	u.Write(content)
	check(s.t, u.Close())
	grants, err := s.store.Commit(storage.Batch{
		Files:  []storage.File{{Upload: u, Name: "file", Type: "video/mp4"}},
		Shares: []storage.Share{{Account: storage.Account{Owner: "a"}, Recipients: []string{"b"}}},
	})
	check(s.t, err)
	link, err := s.store.Resolve(grants[0].Tokens[0][0])
	check(s.t, err)
	return link
}

// until returns the link and its set once done says so.
func (s *shop) until(link *storage.Link, done func(*storage.Link, *rendition.Set) bool) (*storage.Link, *rendition.Set) {
	s.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline) && !s.t.Failed(); time.Sleep(25 * time.Millisecond) {
		link, err := s.store.Refresh(link)
		check(s.t, err)
		set, err := s.library.Set(link)
		check(s.t, err)
		if done(link, set) {
			return link, set
		}
	}
	s.t.Fatal("gave up waiting")
	return nil, nil
}

func isDone(link *storage.Link, _ *rendition.Set) bool { return link.Media.Conversion.Done }

// A result is a converted file.
type result struct {
	*shop
	*rendition.Set
	link *storage.Link
}

func convert(t *testing.T, content []byte) result {
	s := newShop(t)
	link := s.add(content)
	s.start()
	link, set := s.until(link, isDone)
	return result{s, set, link}
}

// file joins a rendition's initialisation section and some of its segments.
func (r result) file(of *rendition.Rendition, segments ...rendition.Place) (all []byte) {
	for _, place := range append([]rendition.Place{of.Init(0)}, segments...) {
		piece, err := r.library.Read(r.link, place)
		check(r.t, err)
		all = append(all, piece...)
	}
	return all
}

// decode has ffmpeg decode a file, and fails on any complaint.
func decode(t *testing.T, file []byte, options string) []byte {
	t.Helper()
	cmd := exec.Command("ffmpeg", strings.Fields("-v error -xerror -i - "+options+" -")...)
	var complaints bytes.Buffer
	cmd.Stdin, cmd.Stderr = bytes.NewReader(file), &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("decoding: %v: %s", err, &complaints)
	}
	return out
}

// frames returns each frame of the best picture as 2 by 2 pixels of RGB.
func (r result) frames() []byte {
	all := r.Track(rendition.Video).Renditions
	top := all[len(all)-1]
	return decode(r.t, r.file(top, top.Segments...), "-vf scale=flags=accurate_rnd+full_chroma_int,format=rgb24,scale=2:2:flags=area -f rawvideo")
}

// checkWhole decodes the lowest and the best rendition of each track.
func (r result) checkWhole() {
	r.t.Helper()
	if fault := r.link.Media.Conversion.Fault; fault != "" {
		r.t.Fatal(fault)
	}
	for _, t := range r.Tracks {
		if len(t.Whole()) != len(t.Renditions) || t.Start(1) > 2 {
			r.t.Fatalf("%s: %d of %d renditions are whole, in segments of %v s", t.Kind, len(t.Whole()), len(t.Renditions), t.Start(1))
		}
		for _, each := range []*rendition.Rendition{t.Renditions[0], t.Renditions[len(t.Renditions)-1]} {
			sums := decode(r.t, r.file(each, each.Segments...), "-f framecrc")
			if got := bytes.Count(sums, []byte("\n0,")); got != t.Samples {
				r.t.Errorf("%s has %d samples, not %d", each.Name, got, t.Samples)
			}
		}
	}
}
