package outbox

import (
	"time"

	"cmmail/internal/account/policy"
	"cmmail/storage"
)

// A meter is the use of one quota, which the page draws as a ring (thesis §3.8.1).
type meter struct {
	Title string

	// These are in bytes.
	Quota      int64
	Safe       int64 // in media that cannot be evicted
	Expendable int64
	Free       int64

	SafePercent float64
	UsedPercent float64
}

// newMeter counts each media once, and as expendable only if all its sendings are.
func newMeter(account storage.Account, quota int64, sendings []storage.Sending, now time.Time) meter {
	sizes := map[string]int64{}
	isSafe := map[string]bool{}
	for _, s := range sendings {
		sizes[s.MediaID] = s.Size
		if policy.State(s, now) != policy.Expendable {
			isSafe[s.MediaID] = true
		}
	}

	m := meter{Title: accountTitle(account), Quota: quota}
	for media, size := range sizes {
		if isSafe[media] {
			m.Safe += size
		} else {
			m.Expendable += size
		}
	}

	used := m.Safe + m.Expendable
	m.Free = max(0, quota-used)
	m.SafePercent = percentOf(m.Safe, quota)
	m.UsedPercent = percentOf(used, quota)
	return m
}

func accountTitle(account storage.Account) string {
	switch {
	case account.Replies:
		return "Replies"
	case account.Received:
		return "Received"
	}
	return "Sent"
}

// percentOf returns at most 100, even if the quota was lowered below what is stored.
func percentOf(bytes, quota int64) float64 {
	return min(100, 100*float64(bytes)/float64(max(quota, 1)))
}
