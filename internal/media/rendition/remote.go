package rendition

import (
	"context"
	"time"

	"golang.org/x/sync/singleflight"

	"cmmail/internal/network/safehttp"
)

const (
	// playlistsTimeout is for all playlists of one link together.
	playlistsTimeout = 8 * time.Second
	pieceTimeout     = 3 * playlistsTimeout
	maxRemotePiece   = 16 << 20

	// remoteLifetime is how long another system's answer is believed, even if it was an error.
	remoteLifetime = time.Minute
	// The cache holds at most this many links, and this many segments over all of them.
	maxRemoteLinks    = 200
	maxRemoteSegments = 500_000
)

// A remoteSegment is a segment at another system. Its paths are relative to the link.
type remoteSegment struct {
	link     string
	path     string
	initPath string
}

// remoteSets keeps the sets of other systems' links, which are read from their HLS playlists.
type remoteSets struct {
	client  safehttp.Client
	cache   *weightedCache[remoteSet] // by the link's URL
	loading singleflight.Group
}

// A remoteSet is the outcome of reading a link's playlists.
type remoteSet struct {
	set     *Set
	err     error
	expires time.Time
}

// weight returns the number of segments. Its minimum bounds the number of links in the cache.
func (r remoteSet) weight() float64 {
	const least = maxRemoteSegments / maxRemoteLinks
	if r.set == nil {
		return least
	}
	segments := 0
	for _, t := range r.set.Tracks {
		segments += t.Count() * len(t.Renditions)
	}
	return float64(max(segments, least))
}

func (r remoteSet) expired() bool {
	return time.Now().After(r.expires)
}

func newRemoteSets(client safehttp.Client) *remoteSets {
	return &remoteSets{client: client, cache: newWeightedCache(maxRemoteSegments, remoteSet.weight)}
}

// set returns a link's set. Viewers who ask at the same time share one fetch.
func (r *remoteSets) set(link string) (*Set, error) {
	shared, err, _ := r.loading.Do(link, func() (any, error) {
		known, found := r.cache.get(link)
		if !found || known.expired() {
			known = r.fetch(link)
			r.cache.removeIf(remoteSet.expired)
			r.cache.put(link, known)
		}
		return known.set, known.err
	})
	return shared.(*Set), err
}

func (r *remoteSets) fetch(link string) remoteSet {
	expires := time.Now().Add(remoteLifetime)
	ctx, cancel := context.WithTimeout(context.Background(), playlistsTimeout)
	defer cancel()
	set, err := readPlaylists(ctx, r.client, link)
	return remoteSet{set: set, err: err, expires: expires}
}

// read fetches a piece. After a failure the link's playlists are read again, as it may have ended.
func (r *remoteSets) read(place Place) ([]byte, error) {
	path := place.remote.path
	if place.isInit {
		path = place.remote.initPath
	}
	ctx, cancel := context.WithTimeout(context.Background(), pieceTimeout)
	defer cancel()

	data, err := r.client.Get(ctx, place.remote.link+"/"+path, maxRemotePiece)
	if err != nil {
		r.cache.remove(place.remote.link)
		return nil, err
	}
	return data, nil
}
