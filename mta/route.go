package mta

import (
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// routes returns the first thing to try for each recipient (thesis §3.7.2).
//
// A remote system is asked for CMAWARE only while there are few of them: each one
// that says yes costs a whole copy, which most recipients of a large mailing would
// never play.
func routes(cfg *config.Config, env *queue.Envelope, states []queue.State) []route {
	domains := make([]string, len(env.Recipients))
	remote := map[string]bool{}
	for i, rcpt := range env.Recipients {
		if domains[i] = address.Domain(rcpt.Address); !cfg.IsLocal(domains[i]) {
			remote[domains[i]] = true
		}
	}
	negotiate := cfg.Delivery.Negotiate && env.Owner != "" && len(env.Files) > 0 && env.Form != queue.Links &&
		(len(remote) <= cfg.Delivery.MaxBulkDomains || env.Form == queue.Bulk)

	all := make([]route, len(domains))
	for i, domain := range domains {
		r := route{destination: usualDestination(cfg, domain, env.Client != nil)}
		if env.Notice && r.hop == cfg.Delivery.Relay && cfg.Delivery.NoticeRelay != (config.Hop{}) {
			r.destination = destination{hop: cfg.Delivery.NoticeRelay}
		}
		r.negotiate = negotiate && remote[domain] && states[i].Form != queue.Links && env.PrivacyOf(i) == storage.ForAnyone
		// The relay can neither see nor say CMAWARE, so we ask the MX ourselves.
		if _, routed := cfg.Delivery.Routes[domain]; r.negotiate && !routed {
			r.destination, r.detour = destination{domain: domain}, r.hop
		}
		all[i] = r
	}
	return all
}

func usualDestination(cfg *config.Config, domain string, incoming bool) destination {
	hop := cfg.NextHop(domain)
	if incoming && cfg.Incoming.NextHop != (config.Hop{}) {
		hop = cfg.Incoming.NextHop
	}
	if hop == (config.Hop{}) {
		return destination{domain: domain}
	}
	return destination{hop: hop}
}
