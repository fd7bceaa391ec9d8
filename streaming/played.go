package streaming

import (
	"cmp"
	"net/http"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// maxReportedLength is the longest that a player's report may claim a media to be, in seconds.
const maxReportedLength = 24 * 3600

// A playedReport says what our player has shown. Times are in seconds.
type playedReport struct {
	Ranges  []storage.Range `json:"ranges"`
	Length  float64         `json:"length"`
	Playing bool            `json:"playing"`
}

func (s *server) recordPlayed(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	var report playedReport
	if err := pages.ReadJSON(w, r, &report, `{"ranges": [[0, 4.5]]}`); err != nil {
		pages.Fail(w, s.log, err)
		return
	}

	s.store.Record(link, report.access(link.Media.Duration))
	if report.Playing {
		s.store.Playing(link, rendition.PlayerSilence)
	} else {
		s.store.Playing(link, 0)
	}
	w.WriteHeader(http.StatusNoContent)
}

// keepWhileFetched keeps the media of a link without statistics from being evicted under its
// viewer. Our player reports nothing for such a link, so its requests are the only sign that it plays.
func (s *server) keepWhileFetched(link *storage.Link) {
	if link.Sending.NoStatistics {
		s.store.Playing(link, rendition.PlayerSilence)
	}
}

// access returns the report with its ranges cut to the media's duration. If that is unknown, which
// is 0, it goes by the length that the player has found.
func (p playedReport) access(duration time.Duration) storage.Access {
	access := storage.Access{Length: min(max(p.Length, 0), maxReportedLength)}
	end := cmp.Or(duration.Seconds(), access.Length, maxReportedLength)
	for _, played := range p.Ranges {
		access.Played = append(access.Played, storage.Range{max(played[0], 0), min(played[1], end)})
	}
	return access
}
