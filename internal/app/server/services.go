package server

import (
	"context"
	"errors"
	"fmt"
	"net"

	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/streaming"
)

// A service is a protocol on a TCP port.
type service struct {
	name    string
	address config.Address
	serve   func(context.Context, net.Listener) error // returns when the context ends
}

// services returns the services that the configuration asks for.
func (n *node) services() []service {
	var services []service
	for _, l := range n.cfg.SMTP.Listen {
		smtp := n.mta.Server(l, n.certificates.ForSMTP())
		services = append(services, service{name: "smtp " + string(l.Role), address: l.Address, serve: smtp.Serve})
	}

	web := httpServer{handler: metrics.CountRequests(n.website), log: n.log}
	if n.cfg.HTTP.TLS {
		web.tls = n.certificates.ForHTTP()
	}
	services = append(services, service{name: "http", address: n.cfg.HTTP.Listen, serve: web.serve})

	if address := n.cfg.RTSP.Listen; address != "" {
		rtsp := streaming.NewRTSP(n.store, n.library, float64(n.cfg.RTSP.Egress), n.log)
		services = append(services, service{name: "rtsp", address: address, serve: rtsp.Serve})
	}
	if address := n.cfg.Metrics.Listen; address != "" {
		exporter := httpServer{handler: metrics.Handler(n.store.Ready), log: n.log}
		services = append(services, service{name: "metrics", address: address, serve: exporter.serve})
	}
	return services
}

// listen returns a listener for each service, or none at all. Its error names every port that failed.
func listen(services []service) ([]net.Listener, error) {
	var listeners []net.Listener
	var errs []error
	for _, s := range services {
		l, err := net.Listen("tcp", string(s.address))
		if err != nil {
			errs = append(errs, fmt.Errorf("cannot open the %s listener: %w", s.name, err))
			continue
		}
		listeners = append(listeners, l)
	}
	if len(errs) > 0 {
		closeAll(listeners)
		return nil, errors.Join(errs...)
	}
	return listeners, nil
}

func closeAll(listeners []net.Listener) {
	for _, l := range listeners {
		_ = l.Close() // A service that has run has closed its listener already.
	}
}
