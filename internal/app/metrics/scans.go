package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Scans counts the files that were given to the virus scanner.
var Scans = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "cmmail_scans_total",
	Help: "Virus scans of uploads and copied links.",
}, []string{"outcome"})
