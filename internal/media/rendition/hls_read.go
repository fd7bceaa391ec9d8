package rendition

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/bluenviron/gohlslib/v2/pkg/playlist"
	"github.com/bluenviron/gohlslib/v2/pkg/playlist/primitives"

	"cmmail/internal/network/safehttp"
)

// These limit what is accepted from another system. They leave room for the longest media that
// cmmail converts: 12 hours, in segments of about 2 seconds.
const (
	maxMasterBytes   = 64 << 10
	maxPlaylistBytes = 1 << 20
	// maxVariants is for each track, and any further ones are ignored. maxSegments is for each variant.
	maxVariants = 8
	maxSegments = 30_000
	// maxPathBytes is for what a playlist's reference adds to the link.
	maxPathBytes = 128

	// A segment's length must lie between these.
	minSegmentLength = time.Millisecond
	maxSegmentLength = time.Minute
)

// The rate that a playlist states is held to these, in bits per second.
const (
	minRemoteRate = 32_000
	maxRemoteRate = 100_000_000
)

// No error quotes a playlist or a URL, because either may hold the link's token.
var (
	errInvalidPlaylist = errors.New("a playlist is not valid HLS")
	errTooManySegments = fmt.Errorf("a playlist has more than %d segments", maxSegments)
	errPathTooLong     = fmt.Errorf("a playlist has a path of more than %d bytes", maxPathBytes)
	errOutsideLink     = errors.New("a playlist leads away from its link")
	errSegmentLength   = errors.New("a segment has an impossible length")
	errNotAligned      = errors.New("the variants of a track differ in their number of segments")
)

// readPlaylists builds a set from another system's link. It expects HLS as [Set.MasterPlaylist]
// writes it: with the sound apart from the picture, and the lowest variant first.
func readPlaylists(ctx context.Context, client safehttp.Client, link string) (*Set, error) {
	master, err := client.Get(ctx, link+"/master.m3u8", maxMasterBytes)
	if err != nil {
		return nil, fmt.Errorf("fetching the master playlist: %w", err)
	}
	variants, err := parseMaster(master)
	if err != nil {
		return nil, err
	}

	set := &Set{}
	for _, kind := range []Kind{Audio, Video} {
		if len(variants[kind]) == 0 {
			continue
		}
		t := &Track{Kind: kind}
		for _, v := range variants[kind] {
			if err := readVariant(ctx, client, link, t, v); err != nil {
				return nil, err
			}
		}
		set.Tracks = append(set.Tracks, t)
		set.Duration = max(set.Duration, t.Start(t.Count()))
	}
	return set, nil
}

// A variant is an entry of a master playlist. Its rendition has no segments yet.
type variant struct {
	uri       string
	rendition *Rendition
}

// parseMaster returns the variants of each track. There is at least one variant.
func parseMaster(text []byte) (map[Kind][]variant, error) {
	var master playlist.Multivariant
	if err := master.Unmarshal(text); err != nil {
		return nil, errInvalidPlaylist
	}

	variants := map[Kind][]variant{}
	listed := map[string]bool{}
	add := func(kind Kind, uri string, r *Rendition) {
		// A picture is listed once for each sound that it goes with.
		if listed[uri] || len(variants[kind]) == maxVariants {
			return
		}
		listed[uri] = true
		rung := len(variants[kind])
		r.Name = fmt.Sprintf("%.1s%d", kind, rung)
		r.Rate = plausibleRate(r.Rate, rung)
		variants[kind] = append(variants[kind], variant{uri: uri, rendition: r})
	}
	for _, sound := range master.Renditions {
		if sound.Type == playlist.MultivariantRenditionTypeAudio && sound.URI != nil {
			add(Audio, *sound.URI, &Rendition{Codec: aacCodec})
		}
	}
	for _, v := range master.Variants {
		if v.Resolution == "" {
			add(Audio, v.URI, &Rendition{Codec: aacCodec})
		} else {
			add(Video, v.URI, videoRendition(v))
		}
	}
	return variants, nil
}

// plausibleRate bounds the rate of a ladder's rung. No rate is stated for sound, so the minimum
// doubles twice, which is about what our own ladder of sound does.
func plausibleRate(stated, rung int) int {
	least := minRemoteRate << min(rung, 2)
	return min(max(stated, least), maxRemoteRate)
}

var avcCodec = regexp.MustCompile(`avc1\.[0-9a-f]{6}`)

func videoRendition(v *playlist.MultivariantVariant) *Rendition {
	r := &Rendition{Codec: avcCodec.FindString(strings.Join(v.Codecs, ","))}
	// The size is only shown to viewers, so one that does not parse may stay zero.
	_, _ = fmt.Sscanf(v.Resolution, "%dx%d", &r.Width, &r.Height)
	if v.AverageBandwidth != nil {
		r.Rate = *v.AverageBandwidth
	}
	return r
}

// readVariant fetches a variant's media playlist, and adds its rendition to a track.
func readVariant(ctx context.Context, client safehttp.Client, link string, t *Track, v variant) error {
	path, err := pathWithin(link, "", v.uri)
	if err != nil {
		return err
	}
	text, err := client.Get(ctx, link+"/"+path, maxPlaylistBytes)
	if err != nil {
		return fmt.Errorf("fetching a media playlist: %w", err)
	}
	segments, err := parseMedia(text)
	if err != nil {
		return err
	}
	if t.bounds != nil && len(segments) != t.Count() {
		return errNotAligned
	}

	t.bounds = []float64{0}
	for n, segment := range segments {
		remote, err := segment.locate(link, path)
		if err != nil {
			return err
		}
		// Playlists state no sizes, so the scheduler has to work with the mean rate.
		size := int64(segment.length * float64(v.rendition.Rate) / 8)
		v.rendition.Segments = append(v.rendition.Segments, Place{Size: size, remote: remote})
		t.bounds = append(t.bounds, t.bounds[n]+segment.length)
	}
	t.Renditions = append(t.Renditions, v.rendition)
	return nil
}

// A listedSegment is an entry of a media playlist.
type listedSegment struct {
	uri     string
	initURI string  // empty if the playlist names no initialisation section
	length  float64 // in seconds
}

// locate resolves a segment's references against the playlist that has them.
func (s listedSegment) locate(link, playlistPath string) (*remoteSegment, error) {
	path, err := pathWithin(link, playlistPath, s.uri)
	if err != nil {
		return nil, err
	}
	remote := &remoteSegment{link: link, path: path}
	if s.initURI == "" {
		return remote, nil
	}
	remote.initPath, err = pathWithin(link, playlistPath, s.initURI)
	return remote, err
}

// parseMedia returns the segments of a media playlist. There is at least one.
func parseMedia(text []byte) ([]listedSegment, error) {
	initURIs, err := listInitSections(string(text))
	if err != nil {
		return nil, err
	}
	var media playlist.Media
	if err := media.Unmarshal(text); err != nil || len(media.Segments) != len(initURIs) {
		return nil, errInvalidPlaylist
	}

	segments := make([]listedSegment, len(media.Segments))
	for n, segment := range media.Segments {
		// The library truncates to nanoseconds. Rounding gives back the microseconds that we write.
		length := segment.Duration.Round(time.Microsecond)
		if length <= minSegmentLength || length >= maxSegmentLength {
			return nil, errSegmentLength
		}
		segments[n] = listedSegment{uri: segment.URI, initURI: initURIs[n], length: length.Seconds()}
	}
	return segments, nil
}

// listInitSections returns the URI of each segment's initialisation section. The library keeps only
// a playlist's last EXT-X-MAP, and a reply has one for each passage. It also has no limit on
// segments, so that is applied here, before it allocates them.
func listInitSections(text string) ([]string, error) {
	var uris []string
	var current string
	for text != "" {
		var line string
		line, text = primitives.ReadLine(text)

		if list, isMap := strings.CutPrefix(line, "#EXT-X-MAP:"); isMap {
			var attributes primitives.Attributes
			if err := attributes.Unmarshal(list); err != nil {
				return nil, errInvalidPlaylist
			}
			current = attributes["URI"]
		}
		if isSegment := line != "" && line[0] != '#'; isSegment {
			uris = append(uris, current)
		}
		if len(uris) > maxSegments {
			return nil, errTooManySegments
		}
	}
	return uris, nil
}

// pathWithin resolves a reference in the playlist at playlistPath, and returns its path relative
// to the link. It refuses a reference that leads anywhere else.
func pathWithin(link, playlistPath, reference string) (string, error) {
	// An initialisation section is resolved for each segment, so a long one must fail cheaply.
	if len(reference) > len(link)+maxPathBytes {
		return "", errPathTooLong
	}
	base, err := url.Parse(link + "/" + playlistPath)
	if err != nil {
		return "", errOutsideLink
	}
	target, err := base.Parse(reference)
	if err != nil {
		return "", errOutsideLink
	}

	path, isWithin := strings.CutPrefix(target.String(), link+"/")
	if !isWithin {
		return "", errOutsideLink
	}
	if len(path) > maxPathBytes {
		return "", errPathTooLong
	}
	// Without the copy, each segment would keep its whole URL in memory.
	return strings.Clone(path), nil
}
