// Package metrics declares what Prometheus can scrape. No label may hold a mail address.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// The metrics. Each one's Help says what it is.
var (
	Accepted = promauto.NewCounter(prometheus.CounterOpts{
		Name: "cmmail_messages_accepted_total",
		Help: "Messages that entered the queue, our own notices among them.",
	})
	Refusals = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "cmmail_smtp_refusals_total",
		Help: "Connections, senders, recipients, messages and logins that were turned away.",
	}, []string{"role", "code"})
	ExtractedBytes = promauto.NewCounter(prometheus.CounterOpts{
		Name: "cmmail_extracted_bytes_total",
		Help: "Media taken out of messages.",
	})
	Outcomes = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "cmmail_recipient_outcomes_total",
		Help: "Tries at delivery, one for each recipient.",
	}, []string{"outcome"})
	HiddenFailures = promauto.NewCounter(prometheus.CounterOpts{
		Name: "cmmail_hidden_copies_failed_total",
		Help: "Copies for hidden recipients, such as an archive, that could not be delivered.",
	})
	Queued = promauto.NewGauge(prometheus.GaugeOpts{
		Name: "cmmail_queued_messages",
		Help: "Messages with a recipient still waiting.",
	})
	Unreadable = promauto.NewGauge(prometheus.GaugeOpts{
		Name: "cmmail_unreadable_messages",
		Help: "Queued messages that cannot be opened, and so are neither delivered nor bounced.",
	})
	requests = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "cmmail_http_requests_total",
		Help: "Requests for links and pages.",
	}, []string{"code"})
)

// Handler serves /metrics. ready returns nil while the store can be used.
// Handler registers metrics, so a process may call it only once.
func Handler(ready func() error) http.Handler {
	storeReady := prometheus.GaugeOpts{
		Name: "cmmail_store_ready",
		Help: "1 while the catalog and the blobs can be reached.",
	}
	promauto.NewGaugeFunc(storeReady, func() float64 {
		if ready() != nil {
			return 0
		}
		return 1
	})

	prometheus.MustRegister(observedCollector{})

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.Handler())
	return mux
}

// CountRequests counts the responses of next by their status.
func CountRequests(next http.Handler) http.Handler {
	return promhttp.InstrumentHandlerCounter(requests, next)
}
