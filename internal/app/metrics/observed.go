package metrics

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// Observed has the totals of the mail that rules have observed.
type Observed struct {
	Seen, Skipped, Mails, Files int64
	UnsentBytes, StoredBytes    int64
	Since                       int64 // in seconds of Unix time
}

// readObserved gives the totals. They are read from the store for each scrape, so that they are
// those of the whole pilot, and not only of this process.
var readObserved atomic.Pointer[func() (Observed, bool)]

// SetObserved names the function that reads the totals. It returns false if it has none.
func SetObserved(read func() (Observed, bool)) {
	readObserved.Store(&read)
}

// observedCollector is a [prometheus.Collector] of the totals.
type observedCollector struct{}

// Describe sends nothing, because the metrics exist only once mail has been observed.
func (observedCollector) Describe(chan<- *prometheus.Desc) {}

func (observedCollector) Collect(out chan<- prometheus.Metric) {
	read := readObserved.Load()
	if read == nil {
		return
	}
	totals, found := (*read)()
	if !found {
		return
	}
	send := func(kind prometheus.ValueType, name string, value int64, help string) {
		desc := prometheus.NewDesc("cmmail_observed_"+name, help, nil, nil)
		out <- prometheus.MustNewConstMetric(desc, kind, float64(value))
	}
	const counter = prometheus.CounterValue
	send(counter, "seen_total", totals.Seen, "Mails that a rule has observed.")
	send(counter, "skipped_total", totals.Skipped, "Observed mails that could not be examined.")
	send(counter, "mails_total", totals.Mails, "Observed mails that would have had a link.")
	send(counter, "files_total", totals.Files, "Files that would have become links.")
	send(counter, "unsent_bytes_total", totals.UnsentBytes, "Their size, once for each recipient.")
	send(counter, "stored_bytes_total", totals.StoredBytes, "Their size, once for each mail.")
	send(prometheus.GaugeValue, "since_timestamp_seconds", totals.Since, "When the first observed mail arrived.")
}
