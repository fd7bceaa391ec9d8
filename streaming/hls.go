package streaming

import (
	"io"
	"net/http"
	"regexp"
	"strconv"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// isOwnPlayer reports whether a request comes from the player on the link's page. That player
// reports what it shows, so what it fetches is not counted.
func isOwnPlayer(r *http.Request) bool {
	return r.URL.Query().Has("play")
}

// playlistQuery returns the query for a playlist's URIs, which passes our player's mark on.
func playlistQuery(r *http.Request) string {
	if isOwnPlayer(r) {
		return "?play"
	}
	return ""
}

func (s *server) serveMaster(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set, ok := s.awaitSet(w, r, link, (*rendition.Set).Playable)
	if !ok {
		return
	}
	writePlaylist(w, set.MasterPlaylist(playlistQuery(r)))
}

func writePlaylist(w http.ResponseWriter, playlist string) {
	w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
	_, _ = io.WriteString(w, playlist) // This fails only if the client has gone.
}

var fileName = regexp.MustCompile(`^(?:init(\d{0,7})\.mp4|(\d{1,7})\.m4s)$`)

// parseFileName reads the name of a segment, or of the initialisation section for a segment.
func parseFileName(name string) (segment int, isInit, ok bool) {
	match := fileName.FindStringSubmatch(name)
	if match == nil {
		return 0, false, false
	}
	// One of the two numbers is empty. "init.mp4" has neither, and is for segment 0.
	segment, _ = strconv.Atoi(match[1] + match[2])
	return segment, match[2] == "", true
}

// serveRendition serves a rendition's playlist, an initialisation section or a segment.
func (s *server) serveRendition(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	set, ok := s.awaitSet(w, r, link, (*rendition.Set).Examined)
	if !ok {
		return
	}
	name := r.PathValue("rendition")
	track, _ := set.Find(name)
	if track == nil {
		http.NotFound(w, r)
		return
	}
	if r.PathValue("file") == "index.m3u8" {
		writePlaylist(w, track.MediaPlaylist(playlistQuery(r)))
		return
	}
	n, isInit, ok := parseFileName(r.PathValue("file"))
	if !ok || n >= track.Count() {
		http.NotFound(w, r)
		return
	}

	locate := func(set *rendition.Set) rendition.Place {
		if isInit {
			return set.Init(name, n)
		}
		return set.Segment(name, n)
	}
	if !isInit {
		s.library.Prioritize(set, track.Start(n))
		s.keepWhileFetched(link)
	}
	place, ok := s.awaitPlace(w, r, link, set, locate)
	if !ok {
		return
	}

	sentAll := s.sendPiece(w, r, link, place, string(track.Kind)+"/mp4")
	if sentAll && !isInit && !isOwnPlayer(r) {
		served := storage.Range{track.Start(n) / set.Duration, min(1, track.Start(n+1)/set.Duration)}
		s.store.Record(link, storage.Access{Served: []storage.Range{served}})
		s.store.Playing(link, rendition.PlayerSilence)
	}
}
