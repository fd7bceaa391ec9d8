package doctor

import (
	"context"
	"maps"
	"net"
	"regexp"
	"slices"
	"strings"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/text/units"
)

// This file judges the way from port 25, through Postfix, to a delivery listener.

// A domainRoute is how Postfix delivers the mail of one of our local domains.
type domainRoute struct {
	postfix.Route
	domain string
	// err says that Postfix's tables could not be read, so that the route is unknown.
	err error
}

// routesTimeout leaves the probes their time if a table's server does not answer.
const routesTimeout = 4 * time.Second

func (w wiring) readRoutes(ctx context.Context) []domainRoute {
	ctx, cancel := context.WithTimeout(ctx, routesTimeout)
	defer cancel()
	var routes []domainRoute
	for _, domain := range w.localDomains() {
		route, err := w.postfix.RouteOf(ctx, domain)
		routes = append(routes, domainRoute{Route: route, domain: domain, err: err})
	}
	return routes
}

func (w wiring) localDomains() []string {
	var domains []string
	for _, domain := range w.cfg.LocalDomains {
		domains = append(domains, string(domain))
	}
	return domains
}

// listenerAt returns our listener with a role that a value of the form transport:host:port leads to.
func (w wiring) listenerAt(value string, role config.Role) (config.Listener, bool) {
	for _, l := range w.cfg.SMTP.Listen {
		if l.Role == role && portOf(value) == portOf(string(l.Address)) {
			return l, true
		}
	}
	return config.Listener{}, false
}

func (w wiring) leadsToUs(route postfix.Route) bool {
	_, found := w.listenerAt(route.Value, config.Delivered)
	return found
}

// skipsUs reports whether Postfix delivers a domain's mail by another way than ours.
func (w wiring) skipsUs(route domainRoute) bool {
	return route.Value != "" && !w.leadsToUs(route.Route)
}

// incomingTransports returns each transport by which a local domain's mail comes to us.
func (w wiring) incomingTransports() []entrance {
	var found []entrance
	for _, route := range w.routes {
		listener, isOurs := w.listenerAt(route.Value, config.Delivered)
		if isOurs && !slices.ContainsFunc(found, func(e entrance) bool { return e.filter == route.Value }) {
			found = append(found, entrance{transport: route.Service(), filter: route.Value, listener: listener})
		}
	}
	return found
}

var port25 = regexp.MustCompile(`(^|:)(smtp|25)/inet$|/pass$`)

// publicServices returns the smtpd services that take mail from strangers. Behind postscreen, that is one of the type
// pass. If none is on port 25, they are those that nothing marks as being for something else.
func (w wiring) publicServices() []string {
	var usual, others []string
	delivery := w.cfg.Delivery
	hops := []config.Hop{delivery.Relay, delivery.NoticeRelay, delivery.OriginalRelay, w.cfg.Incoming.NextHop}
	for _, service := range w.postfix.Services("smtpd") {
		filter, hasOwnFilter := w.postfix.Options[service+"/content_filter"]
		isAfterFilter := hasOwnFilter && filter == ""
		isForUsers := w.isEntrance(service) || w.postfix.Options[service+"/smtpd_sasl_auth_enable"] == "yes"
		switch {
		case slices.ContainsFunc(hops, func(hop config.Hop) bool { return w.serviceOf(hop) == service }):
		case port25.MatchString(service):
			usual = append(usual, service)
		case !isAfterFilter && !isForUsers:
			others = append(others, service)
		}
	}
	if len(usual) > 0 {
		return usual
	}
	return others
}

// judgeIncoming judges the services that mail passes on its way to a delivery listener.
func (w wiring) judgeIncoming() []finding {
	if !w.cfg.HasListener(config.Delivered) {
		return nil
	}
	var findings []finding
	if len(w.publicServices()) == 0 && !w.cfg.HasListener(config.MX) {
		f := note("neither Postfix nor cmmta has a port for mail from strangers")
		findings = append(findings, f.withFix(`In master.cf, put the "smtp inet" entry back, and reload Postfix.`))
	}

	transports := w.incomingTransports()
	isUnknown := func(route domainRoute) bool { return route.err != nil }
	if len(transports) == 0 && !slices.ContainsFunc(w.routes, isUnknown) {
		f := fail("Postfix hands the mail of no local domain to our delivery port")
		return append(findings, f.withFix("Add the lines that cmmta quickstart prints to main.cf and master.cf. "+
			"They set virtual_transport, or mailbox_transport for local users. An entry in transport_maps outranks both."))
	}
	for _, e := range transports {
		findings = append(findings, w.judgeTransport(e.transport, postfix.LocalTransport)...)
	}

	next := w.serviceOf(w.cfg.Incoming.NextHop)
	if len(transports) > 0 && next != "" && w.postfix.Value(next, "content_filter") == "" {
		f := fail("incoming.next_hop is Postfix's %s, which hands the mail to our delivery port again", nameOf(next))
		findings = append(findings, f.withFix(`Name the server of the mailboxes, as in next_hop = "lmtp://127.0.0.1:24".`))
	}
	return findings
}

// deliveryTransport returns the value that sends mail to our delivery listener, for use in advice.
func (w wiring) deliveryTransport() string {
	if transports := w.incomingTransports(); len(transports) > 0 {
		return transports[0].filter
	}
	i := slices.IndexFunc(w.cfg.SMTP.Listen, func(l config.Listener) bool { return l.Role == config.Delivered })
	host, port, _ := net.SplitHostPort(string(w.cfg.SMTP.Listen[i].Address))
	if ip := net.ParseIP(host); host == "" || ip.IsUnspecified() {
		host = "127.0.0.1"
	}
	return "cmmta-local:[" + host + "]:" + port
}

// saysCMAware finds the word as a client does, which is anywhere after the host's name.
var saysCMAware = regexp.MustCompile(`(?i)[\s(,;]CMAWARE($|[\s),;])`)

// judgeBanners judges the ports that ask other systems for their media.
func (w wiring) judgeBanners() []finding {
	var findings []finding
	for _, service := range w.publicServices() {
		banner := w.postfix.Value(service, "smtpd_banner")
		if strings.HasSuffix(service, "/pass") {
			banner += "\n" + w.postfix.Main["postscreen_greet_banner"]
		}
		if saysCMAware.MatchString(banner) {
			findings = append(findings, w.judgeBanner(service))
		}
	}
	return append(findings, w.judgeBannersOnRoutes()...)
}

// judgeBannersOnRoutes reports a remote domain that is routed through this Postfix, whose banner we take for theirs.
func (w wiring) judgeBannersOnRoutes() []finding {
	var findings []finding
	for _, domain := range slices.Sorted(maps.Keys(w.cfg.Delivery.Routes)) {
		service := w.serviceOf(w.cfg.Delivery.Routes[domain])
		isAsked := w.cfg.Delivery.Negotiate && !w.cfg.IsLocal(domain) && service != ""
		if isAsked && saysCMAware.MatchString(w.postfix.Value(service, "smtpd_banner")) {
			f := note("the route of %s is Postfix's %s, whose banner says CMAWARE, so that domain gets media attached",
				domain, nameOf(service))
			findings = append(findings, f.withFix("In master.cf, give that port: -o smtpd_banner=$myhostname"))
		}
	}
	return findings
}

func (w wiring) judgeBanner(service string) finding {
	const says = "the banner of Postfix's %s says CMAWARE, "
	const orRemove = " Or take the word out of smtpd_banner."
	name := nameOf(service)
	if !w.cfg.HasListener(config.Delivered) {
		f := note(says+"but cmmta has no delivery port, so the media that this asks for lands in the mailboxes", name)
		return f.withFix("Add the listener and the transport that cmmta quickstart prints." + orRemove)
	}
	if i := slices.IndexFunc(w.routes, w.skipsUs); i >= 0 {
		f := note(says+"but the media that this asks for skips cmmta if it is for %s", name, w.routes[i].domain)
		return f.withFix("Route that domain's mail to cmmta, as the note on it says." + orRemove)
	}

	advertised := w.sizeLimit(service, "message_size_limit")
	cleanup := w.postfix.Cleanup(service)
	if taken := w.sizeLimit(cleanup, "message_size_limit"); taken < advertised {
		f := note(says+"but it advertises more than the %s that its %s takes, so senders upload large media in vain",
			name, units.Size(taken), nameOf(cleanup))
		return f.withFix("In master.cf, give %s the cleanup service that has the large limit, as submission has it: "+
			"-o cleanup_service_name=cmmta-cleanup", name)
	}
	if advertised < encodedSize(int64(w.cfg.Media.MinSize)) {
		f := note(says+"but it takes only %s, and media that fits into that is below media.min_size and stays attached",
			name, units.Size(advertised))
		return f.withFix("Raise message_size_limit, or lower media.min_size." + orRemove)
	}
	if advertised == noLimit {
		return pass(says+"and it takes mail of any size", name)
	}
	return pass(says+"and it takes mail of up to %s; larger media comes as links", name, units.Size(advertised))
}
