package rendition

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
)

const remoteLink = "https://other.test/cm/SECRET"

// A fakeSystem answers requests below remoteLink from memory. It opens no connection.
type fakeSystem struct {
	files    map[string]string
	requests int
}

func (f *fakeSystem) RoundTrip(r *http.Request) (*http.Response, error) {
	f.requests++
	content, found := f.files[strings.TrimPrefix(r.URL.String(), remoteLink+"/")]
	status := http.StatusOK
	if !found {
		status = http.StatusNotFound
	}
	return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(content))}, nil
}

func (f *fakeSystem) client() safehttp.Client {
	return safehttp.Client{HTTP: &http.Client{Transport: f}}
}

// serving returns a system with the playlists that our own server writes for a set.
func serving(set *Set) *fakeSystem {
	files := map[string]string{"master.m3u8": set.MasterPlaylist("")}
	for _, t := range set.Tracks {
		for _, r := range t.Renditions {
			files[r.Name+"/index.m3u8"] = t.MediaPlaylist("")
		}
	}
	return &fakeSystem{files: files}
}

func TestTheMasterPlaylistOffersWhatIsWhole(t *testing.T) {
	set := newSet(newTrack(Audio, 3, 24), newTrack(Video, 3, 100, 250, 1000))
	set.Track(Video).Renditions[2].Segments = nil
	want := `#EXTM3U
#EXT-X-VERSION:6
#EXT-X-INDEPENDENT-SEGMENTS
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a24",NAME="Sound",DEFAULT=YES,AUTOSELECT=YES,CHANNELS="2",URI="a24/index.m3u8?play"
#EXT-X-STREAM-INF:BANDWIDTH=124000,AVERAGE-BANDWIDTH=124000,CODECS="avc1.64001f,mp4a.40.2",` +
		`RESOLUTION=640x360,AUDIO="a24"
v100/index.m3u8?play
#EXT-X-STREAM-INF:BANDWIDTH=274000,AVERAGE-BANDWIDTH=274000,CODECS="avc1.64001f,mp4a.40.2",` +
		`RESOLUTION=640x360,AUDIO="a24"
v250/index.m3u8?play
`
	if got := set.MasterPlaylist("?play"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestOurOwnPlaylistsAreReadBack(t *testing.T) {
	const twelveHours = 12 * 3600 / 2
	for name, own := range map[string]*Set{
		"a film":                   newFilm(5),
		"sound alone":              newSet(newTrack(Audio, 5, 24, 64)),
		"picture alone":            newSet(newTrack(Video, 5, 100, 250)),
		"more sound than pictures": newSet(newTrack(Audio, 5, 24, 64, 128), newTrack(Video, 5, 100)),
		"the longest media":        newSet(newTrack(Audio, twelveHours, 24)),
		"a reply":                  splice([]Passage{passageOf(newFilm(10), 3, 7), passageOf(newFilm(2), 0, 0)}),
	} {
		t.Run(name, func(t *testing.T) {
			read, err := readPlaylists(t.Context(), serving(own).client(), remoteLink)
			testenv.Check(t, err)
			if len(read.Tracks) != len(own.Tracks) || math.Abs(read.Duration-own.Duration) > 1e-4 {
				t.Fatalf("it has %d tracks, and lasts %v s", len(read.Tracks), read.Duration)
			}
			for i, track := range own.Tracks {
				compareTracks(t, read.Tracks[i], track)
			}
		})
	}
}

func compareTracks(t *testing.T, read, own *Track) {
	if read.Kind != own.Kind || read.Count() != own.Count() || len(read.Renditions) != len(own.Renditions) {
		t.Fatalf("%s has %d segments in %d renditions", read.Kind, read.Count(), len(read.Renditions))
	}
	for rung, want := range own.Renditions {
		got := read.Renditions[rung]
		if got.Codec != want.Codec || got.Width != want.Width || got.Height != want.Height {
			t.Errorf("%s has become %s at %dx%d", want.Name, got.Codec, got.Width, got.Height)
		}

		initName := "init.mp4"
		for n, place := range got.Segments {
			for _, first := range own.Discontinuities {
				if n == first && n > 0 {
					initName = fmt.Sprintf("init%d.mp4", n)
				}
			}
			wantRemote := remoteSegment{
				link:     remoteLink,
				path:     fmt.Sprintf("%s/%d.m4s", want.Name, n),
				initPath: want.Name + "/" + initName,
			}
			if *place.remote != wantRemote || math.Abs(read.Start(n)-own.Start(n)) > 1e-4 {
				t.Fatalf("segment %d is %+v, at %v s", n, *place.remote, read.Start(n))
			}
		}
	}
}

// mediaPlaylist returns a playlist with these lines after its header.
func mediaPlaylist(lines string) string {
	return "#EXTM3U\n#EXT-X-TARGETDURATION:2\n" + lines
}

func TestAPlaylistBeyondTheLimitsIsRefused(t *testing.T) {
	const segment = "#EXTINF:2,\n0.m4s\n"
	tests := map[string]struct {
		text string
		want error
	}{
		"too many segments": {text: mediaPlaylist(strings.Repeat(segment, maxSegments+1)), want: errTooManySegments},
		"one segment more":  {text: mediaPlaylist(segment + segment), want: errNotAligned},
		"no segments":       {text: mediaPlaylist(""), want: errInvalidPlaylist},
		"no header":         {text: segment, want: errInvalidPlaylist},
		"no length":         {text: mediaPlaylist("0.m4s\n"), want: errInvalidPlaylist},
		"a wrong length":    {text: mediaPlaylist("#EXTINF:SECRET,\n0.m4s\n"), want: errInvalidPlaylist},
		"a negative length": {text: mediaPlaylist("#EXTINF:-2,\n0.m4s\n"), want: errSegmentLength},
		"a huge length":     {text: mediaPlaylist("#EXTINF:1e300,\n0.m4s\n"), want: errSegmentLength},
		"another link":      {text: mediaPlaylist("#EXTINF:2,\n../../OTHER/0.m4s\n"), want: errOutsideLink},
		"another host":      {text: mediaPlaylist("#EXTINF:2,\n//third.test/0.m4s\n"), want: errOutsideLink},
		"a foreign map":     {text: mediaPlaylist("#EXT-X-MAP:URI=\"/a.mp4\"\n" + segment), want: errOutsideLink},
		"a long path": {
			text: mediaPlaylist("#EXTINF:2,\n" + strings.Repeat("x", maxPathBytes) + "\n"),
			want: errPathTooLong,
		},
	}
	for name, test := range tests {
		system := serving(newSet(newTrack(Audio, 1, 24, 64)))
		system.files["a64/index.m3u8"] = test.text
		_, err := readPlaylists(t.Context(), system.client(), remoteLink)
		if !errors.Is(err, test.want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestVariantsPastTheLimitAreNotFetched(t *testing.T) {
	system := serving(newSet(newTrack(Video, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9)))
	_, err := readPlaylists(t.Context(), system.client(), remoteLink)
	if err != nil || system.requests != 1+maxVariants {
		t.Errorf("got %v, after %d requests", err, system.requests)
	}
}

func TestPlaylistsAreLimitedInBytes(t *testing.T) {
	for name, limit := range map[string]int{"master.m3u8": maxMasterBytes, "a24/index.m3u8": maxPlaylistBytes} {
		system := serving(newSet(newTrack(Audio, 1, 24)))
		system.files[name] += strings.Repeat("#", limit-len(system.files[name]))
		if _, err := readPlaylists(t.Context(), system.client(), remoteLink); err != nil {
			t.Errorf("%s at its limit gives %v", name, err)
		}
		system.files[name] += "#"
		if _, err := readPlaylists(t.Context(), system.client(), remoteLink); err == nil {
			t.Errorf("%s is accepted beyond its limit", name)
		}
	}
}

func TestARemoteSetIsFetchedAgainAfterItsLifetimeOrAFailedRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system := serving(newSet(newTrack(Audio, 1, 24)))
		system.files["a24/init.mp4"] = "init"
		remotes := newRemoteSets(system.client())
		get := func() *Set {
			set, err := remotes.set(remoteLink)
			testenv.Check(t, err)
			return set
		}

		first := get()
		if data, err := remotes.read(first.Init("a0", 0)); string(data) != "init" || get() != first {
			t.Errorf("reading gives %q and %v, or the set was not kept", data, err)
		}

		time.Sleep(remoteLifetime + time.Second)
		second := get()
		if second == first {
			t.Error("the set has outlived its time")
		}

		if _, err := remotes.read(second.Segment("a0", 0)); err == nil || get() == second {
			t.Errorf("a missing segment gives %v, or the set was kept", err)
		}
	})
}
