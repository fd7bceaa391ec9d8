package mta

import (
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/observed"
)

// observedMetrics returns false if no mail has been observed, or the store is down.
func (m *MTA) observedMetrics() (metrics.Observed, bool) {
	if m.spool.Store.Ready() != nil {
		return metrics.Observed{}, false
	}
	report, err := observed.Read(m.spool.Store)
	if err != nil || report == nil {
		return metrics.Observed{}, false
	}
	return metrics.Observed{
		Seen:        report.Seen,
		Skipped:     report.Skipped,
		Mails:       report.Mails,
		Files:       report.Files,
		UnsentBytes: report.UnsentBytes,
		StoredBytes: report.StoredBytes,
		Since:       report.Since.Unix(),
	}, true
}
