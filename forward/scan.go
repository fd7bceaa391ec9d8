package forward

import (
	"context"
	"errors"
	"time"

	"cmmail/internal/media/clamd"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

// maxScanBackoff is the longest wait between two tries at a virus scanner that is down.
const maxScanBackoff = 30 * time.Second

// identify returns a finished copy as a file, if it passes [upload.Identify]. It waits out an outage of the virus
// scanner until ctx ends, so that the copy need not be fetched again from a link that may have ended by then.
func (s *Source) identify(ctx context.Context, dst *storage.Upload, facts Facts, anyFile bool) (storage.File, error) {
	offer := upload.Offer{Name: facts.Name, Source: "a link to " + safehttp.Host(facts.URL), OtherFiles: anyFile}
	for wait := s.backoff; ; wait = min(2*wait, maxScanBackoff) {
		file, err := upload.Identify(ctx, dst, offer)
		if clamd.IsFinal(err) || errors.Is(err, upload.ErrNotMedia) {
			return storage.File{}, safehttp.Final(err)
		}
		if clamd.ReasonOf(err) != clamd.Unavailable {
			return file, err
		}
		select {
		case <-ctx.Done():
			return storage.File{}, err
		case <-time.After(wait):
		}
	}
}
