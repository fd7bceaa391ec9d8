package rendition

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"cmmail/internal/network/safehttp"
)

const (
	remoteTimeout = 8 * time.Second
	// What another system answered is believed for this long.
	remoteLife            = time.Minute
	maxRemotes            = 200
	maxPlaylist, maxPiece = 1 << 20, 16 << 20
)

// remotes keeps the sets of other systems' links, which are read from their HLS.
type remotes struct {
	client safehttp.Client
	mu     sync.Mutex
	known  map[string]remote // by the link's URL
}

type remote struct {
	load  func() (*Set, error)
	until time.Time
}

func (r *remotes) set(link string) (*Set, error) {
	r.mu.Lock()
	entry := r.known[link]
	if now := time.Now(); now.After(entry.until) {
		for other, old := range r.known {
			if now.After(old.until) || len(r.known) >= maxRemotes {
				delete(r.known, other)
			}
		}
		entry = remote{sync.OnceValues(func() (*Set, error) { return r.load(link) }), now.Add(remoteLife)}
		r.known[link] = entry
	}
	r.mu.Unlock()
	return entry.load()
}

// read fetches a piece. If that fails, the link is looked at again: it may have ended.
func (r *remotes) read(place Place) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 3*remoteTimeout)
	defer cancel()
	data, err := r.client.Get(ctx, place.url, maxPiece)
	if err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		for link := range r.known {
			if strings.HasPrefix(place.url, link+"/") {
				delete(r.known, link)
			}
		}
	}
	return data, err
}

var attribute = regexp.MustCompile(`([A-Z-]+)=("[^"]*"|[^,]*)`)

func attributes(line string) map[string]string {
	all := map[string]string{}
	for _, m := range attribute.FindAllStringSubmatch(line, -1) {
		all[m[1]] = strings.Trim(m[2], `"`)
	}
	return all
}

// below resolves a playlist's reference, which may not lead away from the link.
func below(link, playlist, reference string) (string, error) {
	base, _ := url.Parse(playlist) // it has been fetched
	target, err := base.Parse(reference)
	if err != nil || !strings.HasPrefix(target.String(), link+"/") {
		return "", errors.New("a playlist leads away from its link")
	}
	return target.String(), nil
}

// load reads HLS as package streaming writes it: sound apart, and the lowest first.
func (r *remotes) load(link string) (*Set, error) {
	ctx, cancel := context.WithTimeout(context.Background(), remoteTimeout)
	defer cancel()
	master, err := r.client.Get(ctx, link+"/master.m3u8", maxPlaylist)
	if err != nil {
		return nil, err
	}
	tracks := map[Kind]*Track{Audio: {Kind: Audio}, Video: {Kind: Video}}
	var variant map[string]string
	var seen []string
	for line := range strings.Lines(string(master)) {
		line = strings.TrimSpace(line)
		kind, uri, rendition := Audio, line, &Rendition{Codec: fillers[Audio].codec}
		switch {
		case strings.HasPrefix(line, "#EXT-X-STREAM-INF:"):
			variant = attributes(line)
			continue
		case strings.HasPrefix(line, "#EXT-X-MEDIA:") && attributes(line)["TYPE"] == "AUDIO":
			uri = attributes(line)["URI"]
		case line == "" || line[0] == '#':
			continue
		case variant["RESOLUTION"] != "":
			kind, rendition.Codec = Video, avcCodec.FindString(variant["CODECS"])
			_, _ = fmt.Sscanf(variant["RESOLUTION"], "%dx%d", &rendition.Width, &rendition.Height)
			rendition.Rate, _ = strconv.Atoi(variant["AVERAGE-BANDWIDTH"])
		}
		t := tracks[kind]
		if slices.Contains(seen, uri) || len(t.Renditions) == 8 {
			continue
		}
		seen = append(seen, uri)
		// Playlists state no sizes, so the scheduler has to do with mean rates.
		rendition.Name = fmt.Sprintf("%.1s%d", kind, len(t.Renditions))
		rendition.Rate = min(max(rendition.Rate, 32_000<<min(len(t.Renditions), 2)), 1e8)
		if err := r.loadPlaylist(ctx, link, uri, t, rendition); err != nil {
			return nil, err
		}
	}
	set := &Set{}
	for _, kind := range []Kind{Audio, Video} {
		if t := tracks[kind]; t.Renditions != nil {
			set.Tracks, set.Duration = append(set.Tracks, t), max(set.Duration, t.Start(t.Count()))
		}
	}
	if !set.Examined() {
		return nil, errors.New("its master playlist is empty")
	}
	return set, nil
}

var avcCodec = regexp.MustCompile(`avc1\.[0-9a-f]{6}`)

func (r *remotes) loadPlaylist(ctx context.Context, link, uri string, t *Track, rendition *Rendition) error {
	playlist, err := below(link, link+"/", uri)
	if err != nil {
		return err
	}
	text, err := r.client.Get(ctx, playlist, maxPlaylist)
	bounds, init := []float64{0}, ""
	var length float64
	for line := range strings.Lines(string(text)) {
		switch line = strings.TrimSpace(line); {
		case err != nil:
		case strings.HasPrefix(line, "#EXT-X-MAP:"):
			init, err = below(link, playlist, attributes(line)["URI"])
		case strings.HasPrefix(line, "#EXTINF:"):
			if _, err = fmt.Sscanf(line, "#EXTINF:%f", &length); err == nil && !(length > 0.001 && length < 60) {
				err = errors.New("a segment has an impossible length")
			}
		case line != "" && line[0] != '#' && length > 0:
			place := Place{Size: int64(length * float64(rendition.Rate) / 8), initURL: init}
			place.url, err = below(link, playlist, line)
			rendition.Segments, bounds = append(rendition.Segments, place), append(bounds, bounds[len(bounds)-1]+length)
		}
	}
	if err == nil && (len(bounds) == 1 || t.bounds != nil && len(bounds) != len(t.bounds)) {
		err = errors.New("its renditions are empty or not aligned")
	}
	t.bounds, t.Renditions = bounds, append(t.Renditions, rendition)
	return err
}
