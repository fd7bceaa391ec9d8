package transcode

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"cmmail/internal/media/rendition"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

func TestInterruptedPassIsContinued(t *testing.T) {
	t.Parallel()
	const duration = 60
	f := newFixture(t)
	link := f.add(generate(t, "long.mp4", fmt.Sprint("-f lavfi -i testsrc2=s=160x90:r=5:d=", duration), fastPreset))
	testenv.Check(t, f.runPass(link, func(context.Context) error { return nil }))

	// Slow the base pass down, so that it cannot finish before its first part is stored. Then cancel it.
	err := f.runPass(link, func(context.Context) error {
		time.Sleep(minPartAge / 20)
		set, err := rendition.Load(f.store, link.Media.ID)
		if err != nil {
			return err
		}
		if set.Reaches(0) {
			return context.Canceled
		}
		return nil
	})
	before := f.load(link)
	interrupted := err != nil && before.Reaches(0) && !before.Reaches(duration)
	if !interrupted {
		t.Fatalf("the pass is not half done: %v", err)
	}

	f.start()
	after := f.awaitDone(link)
	after.checkComplete()
	if before.Segment("v180", 0) != after.Segment("v180", 0) {
		t.Error("a stored segment was made again")
	}
}

func TestWaitingViewerGoesFirst(t *testing.T) {
	t.Parallel()
	const backlog = 12
	f := newFixture(t)
	for i := range backlog {
		f.add(testenv.WAV(20_000, byte(i)))
	}
	wanted := f.add(testenv.WAV(20_000, 99))
	f.transcoder.Want(wanted.Media.ID, rendition.Waiting)
	f.start()

	canPlay := func(set *rendition.Set) bool { return set.Reaches(0) }
	_, err := f.library.Await(t.Context(), wanted, rendition.Waiting, canPlay)
	testenv.Check(t, err)

	// At equal priority, every probe pass would have come before the base pass of the wanted media.
	left, err := f.store.Unconverted(nil, backlog+1)
	testenv.Check(t, err)
	if !slices.ContainsFunc(left, func(m storage.Media) bool { return m.Conversion.Passes == probePass }) {
		t.Error("the backlog went first")
	}
}

// watchOpens returns a function that reports whether a file in dir has been opened since its last call.
func watchOpens(t *testing.T, dir string) func() bool {
	events, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	testenv.Check(t, err)
	t.Cleanup(func() { unix.Close(events) })
	_, err = unix.InotifyAddWatch(events, dir, unix.IN_OPEN)
	testenv.Check(t, err)
	return func() bool {
		n, _ := unix.Read(events, make([]byte, 4096))
		return n > 0
	}
}

// countConnections listens on loopback, and counts the connections that it gets.
func countConnections(t *testing.T) (address string, count *atomic.Int32) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	count = new(atomic.Int32)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			count.Add(1)
			conn.Close()
		}
	}()
	return listener.Addr().String(), count
}

func TestPlaylistInDisguiseReachesNothing(t *testing.T) {
	t.Parallel()
	secret := testenv.FFmpeg(t, "secret.ts", videoInput)
	opened := watchOpens(t, filepath.Dir(secret))
	address, connections := countConnections(t)

	// An ID3 tag makes a file look like an MP3, but ffmpeg skips the tag and finds the playlist.
	tag := "ID3\x03\x00\x00\x00\x00\x00\x0a" + strings.Repeat("\x00", 10)
	playlists := []string{
		"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n%s\n#EXT-X-ENDLIST\n",
		"ffconcat version 1.0\nfile '%s'\n",
	}
	for _, target := range []string{"file:" + secret, "http://" + address + "/a.ts"} {
		for _, playlist := range playlists {
			file := tag + fmt.Sprintf(playlist, target)
			if r := convert(t, []byte(file)); r.link.Media.Conversion.Fault == "" || r.Examined() {
				t.Errorf("%q was converted", file)
			}
		}
	}

	if opened() {
		t.Error("the file was opened")
	}
	if n := connections.Load(); n > 0 {
		t.Errorf("there were %d connections", n)
	}
	if _, err := os.ReadFile(secret); err != nil || !opened() {
		t.Error("the test cannot see a file being opened")
	}
}
