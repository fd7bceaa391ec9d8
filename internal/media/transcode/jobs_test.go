package transcode

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"cmmail/internal/media/rendition"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

func TestInterruptedPassIsContinued(t *testing.T) {
	t.Parallel()
	s := newShop(t)
	link := s.add(testenv.Read(t, testenv.FFmpeg(t, "long.mp4", "-f lavfi -i testsrc2=s=320x180:r=10:d=120"+quick)))
	stop := s.start()
	s.until(link, func(link *storage.Link, _ *rendition.Set) bool { return link.Media.Conversion.Passes == lowest })
	stop()

	// The pass is broken off once it has stored something.
	link, _ = s.until(link, func(*storage.Link, *rendition.Set) bool { return true })
	work, err := s.store.OpenWorkpiece(link.Media.ID)
	check(t, err)
	err = runPass(t.Context(), s.store, link.Media, work, func(context.Context) error {
		if set, _ := rendition.Load(s.store, link.Media.ID); set.Reaches(0) {
			return context.Canceled
		}
		return nil
	})
	_, before := s.until(link, func(*storage.Link, *rendition.Set) bool { return true })
	if err == nil || !before.Reaches(0) || before.Reaches(120) {
		t.Fatalf("not half done: %v", err)
	}

	check(t, work.Close())
	s.Transcoder = New(s.store, s.log)
	s.start()
	link, after := s.until(link, isDone)
	if (result{s, after, link}).checkWhole(); before.Segment("v180", 0) != after.Segment("v180", 0) {
		t.Error("what had been stored was made again")
	}
}

func TestWhoseTurnItIs(t *testing.T) {
	job := func(name string, pass int, started bool, wishes ...rendition.Urgency) claim {
		return claim{storage.Media{ID: name}, rank(pass, wishes), started}
	}
	for want, claims := range map[string][]claim{
		"viewer":          {job("a", finer, true), job("b", lowest, true), job("viewer", lowest, false, rendition.Waiting)},
		"viewer mail":     {job("mail", opening, false, rendition.Mailing), job("viewer", lowest, true, rendition.Waiting), job("a", lowest, true)},
		"new half":        {job("a", finer, true), job("half", lowest, false), job("new", opening, false)},
		"watched new":     {job("new", opening, false), job("a", lowest, false), job("watched", finer, true, rendition.Watching)},
		"started old":     {job("old", finer, false), job("young", finer, false), job("started", finer, true)},
		"a b":             {job("new", opening, false), job("a", finer, true), job("b", finer, true), job("c", finer, true), job("d", finer, true)},
		"viewer-over-cap": {job("viewer-over-cap", opening, false, rendition.Waiting), job("a", finer, true), job("b", finer, true), job("c", finer, true), job("d", finer, true)},
	} {
		var got []string
		for _, m := range choose(claims, 2) {
			got = append(got, m.ID)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}

func TestWaitingViewerGoesFirst(t *testing.T) {
	t.Parallel()
	s := newShop(t)
	var backlog []*storage.Link
	for i := range 12 {
		backlog = append(backlog, s.add(testenv.WAV(20_000, byte(i))))
	}
	wanted := s.add(testenv.WAV(20_000, 99))
	s.Want(wanted.Media.ID, rendition.Waiting)
	s.start()
	_, err := s.library.Await(t.Context(), wanted, rendition.Waiting, func(set *rendition.Set) bool { return set.Reaches(0) })
	check(t, err)
	// Without the wish, every opening pass would have come before its second.
	if left, _ := s.store.Unconverted(nil, 20); !slices.ContainsFunc(left, func(m storage.Media) bool { return m.Conversion.Passes == opening }) {
		t.Errorf("the backlog of %d went first", len(backlog))
	}
}

func TestPlaylistInDisguiseReachesNothing(t *testing.T) {
	t.Parallel()
	secret := testenv.FFmpeg(t, "secret.ts", picture)
	events, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	check(t, err)
	defer unix.Close(events)
	_, err = unix.InotifyAddWatch(events, filepath.Dir(secret), unix.IN_OPEN)
	check(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	var connections atomic.Int32
	go func() {
		for conn, _ := l.Accept(); conn != nil; conn, _ = l.Accept() {
			connections.Add(1)
			conn.Close()
		}
	}()

	tag := []byte("ID3\x03\x00\x00\x00\x00\x00\x0a" + strings.Repeat("\x00", 10)) // which ffmpeg skips, and which looks like an MP3
	for _, target := range []string{"file:" + secret, "http://" + l.Addr().String() + "/a.ts"} {
		for _, script := range []string{"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n%s\n#EXT-X-ENDLIST\n", "ffconcat version 1.0\nfile '%s'\n"} {
			file := fmt.Appendf(bytes.Clone(tag), script, target)
			if r := convert(t, file); r.link.Media.Conversion.Fault == "" || r.Examined() {
				t.Errorf("%q was converted", file)
			}
		}
	}
	opened := func() bool { n, _ := unix.Read(events, make([]byte, 4096)); return n > 0 }
	if opened() || connections.Load() > 0 {
		t.Errorf("the file was opened, or there were connections: %d", connections.Load())
	}
	if _, err := os.ReadFile(secret); err != nil || !opened() {
		t.Error("the test cannot see a file being opened")
	}
}
