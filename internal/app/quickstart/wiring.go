package quickstart

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
)

// A wiring fits our lines to a site's Postfix. This file has the ports and main.cf, and services.go has master.cf.
type wiring struct {
	site    *postfix.Config // empty unless IsKnown
	IsKnown bool
	Ports   ports

	routes []route // of the mail domains
	// Signers are the milters that sign, and do not scan.
	Signers []string
}

// A route is how Postfix delivers a domain's mail before it has our lines.
type route struct {
	postfix.Route
	Domain config.Domain
}

// ports are on 127.0.0.1.
type ports struct {
	Delivery, Filter                          int // cmmta's
	Reinjection, Incoming, Notices, Originals int // Postfix's
	ToScanner, FromScanner                    int // those of the site's content filter
}

const (
	usualFirstPort = 10024
	portCount      = 8
)

// newWiring takes nil for a Postfix that could not be read, and 0 to choose the first port itself.
func newWiring(site *postfix.Config, first int) wiring {
	w := wiring{site: cmp.Or(site, &postfix.Config{}), IsKnown: site != nil}
	first = cmp.Or(first, w.firstPort())
	w.Ports = ports{
		Delivery:    first,
		Filter:      first + 1,
		Reinjection: first + 2,
		Incoming:    first + 3,
		Notices:     first + 4,
		Originals:   first + 5,
		ToScanner:   first + 6,
		FromScanner: first + 7,
	}
	return w
}

var (
	ourFilter  = regexp.MustCompile(`^cmmta:.*:(\d+)$`)
	portNumber = regexp.MustCompile(`(?:^|:)(\d{5})\b`)
)

// firstPort keeps the ports of a site that has our lines. For any other it avoids each port that Postfix
// names, because amavis usually has 10024 to 10026.
func (w wiring) firstPort() int {
	for _, service := range w.site.Services("smtpd") {
		if match := ourFilter.FindStringSubmatch(w.site.Value(service, "content_filter")); match != nil {
			filter, _ := strconv.Atoi(match[1]) // The pattern has only digits.
			return filter - 1
		}
	}

	var taken []int
	texts := slices.Collect(maps.Keys(w.site.Fields))
	texts = slices.AppendSeq(texts, maps.Values(w.site.Main))
	texts = slices.AppendSeq(texts, maps.Values(w.site.Options))
	for _, text := range texts {
		for _, match := range portNumber.FindAllStringSubmatch(text, -1) {
			port, _ := strconv.Atoi(match[1])
			taken = append(taken, port)
		}
	}
	first := usualFirstPort
	for slices.ContainsFunc(taken, func(port int) bool { return first <= port && port < first+portCount }) {
		first += 100
	}
	return first
}

// sizeLimit returns the limit that the re-injection port inherits, or 0 for none.
func (w wiring) sizeLimit() int64 {
	const postfixDefault = 10_240_000
	limit, err := strconv.ParseInt(w.site.Main["message_size_limit"], 10, 64)
	if err != nil || limit < 0 {
		return postfixDefault
	}
	return limit
}

// readRoutes looks the domains up in Postfix's tables.
func (w *wiring) readRoutes(ctx context.Context, domains []config.Domain) {
	for _, domain := range domains {
		found, _ := w.site.RouteOf(ctx, string(domain)) // The lines for an unknown route are those for any site.
		w.routes = append(w.routes, route{Route: found, Domain: domain})
	}
}

func (r route) hasSystemUsers() bool {
	return r.Class.Domains == "mydestination"
}

func (w wiring) hasSystemUsers(domain config.Domain) bool {
	return slices.ContainsFunc(w.routes, func(r route) bool { return r.Domain == domain && r.hasSystemUsers() })
}

// HasSystemUsers reports whether Postfix is known to deliver one of the domains to system users.
func (w wiring) HasSystemUsers() bool {
	return slices.ContainsFunc(w.routes, route.hasSystemUsers)
}

// NeedsBareNames reports whether all users are system users, whom Dovecot has not had to find by their address so far.
func (w wiring) NeedsBareNames() bool {
	isOther := func(r route) bool { return !r.hasSystemUsers() || w.isLMTP(r.Value) }
	return w.HasSystemUsers() && !slices.ContainsFunc(w.routes, isOther) && w.site.Main["virtual_mailbox_domains"] == ""
}

// MappedRoutes returns the routes that our lines in main.cf do not change, because transport_maps outranks those
// or the domain is one that Postfix relays.
func (w wiring) MappedRoutes() []route {
	return slices.DeleteFunc(slices.Clone(w.routes), func(r route) bool {
		isMapped := r.Parameter == "transport_maps" || r.Parameter == "relay_transport"
		return !isMapped || r.Service() == "cmmta-local/unix" || slices.Contains(w.site.Services("local"), r.Service())
	})
}

func (w wiring) isLMTP(transport string) bool {
	return slices.Contains(w.site.Services("lmtp"), postfix.Route{Value: transport}.Service())
}

// Banner returns the site's smtpd_banner with the word CMAWARE.
func (w wiring) Banner() string {
	return withCMAware(cmp.Or(w.site.Written["smtpd_banner"], "$myhostname ESMTP $mail_name"))
}

func withCMAware(banner string) string {
	if slices.Contains(strings.Fields(banner), "CMAWARE") {
		return banner
	}
	return banner + " CMAWARE"
}

// Limits returns the lines of main.cf for one of our transports.
func (wiring) Limits(transport string) []string {
	var lines []string
	for _, pin := range postfix.TransportLimits {
		for _, option := range pin.Options {
			lines = append(lines, transport+strings.Replace(option, "=", " = ", 1))
		}
	}
	return lines
}

// SenderLogins returns the value of cmmta_sender_logins. The site's own tables come before ours.
func (w wiring) SenderLogins(ours string) string {
	if earlier := w.site.Written["cmmta_sender_logins"]; earlier != "" {
		return earlier
	}
	if own := w.written(w.userServices()[0], "smtpd_sender_login_maps"); own != "" {
		return own + ", " + ours
	}
	return ours
}

// LMTPServer returns the host and port to which Postfix delivers by LMTP, or "" if it does not over TCP.
func (w wiring) LMTPServer() string {
	var transports []string
	for _, r := range w.routes {
		transports = append(transports, r.Value)
	}
	for _, transport := range append(transports, w.site.Main["virtual_transport"], w.site.Main["mailbox_transport"]) {
		_, nextHop, _ := strings.Cut(transport, ":")
		if !w.isLMTP(transport) || nextHop == "" || strings.HasPrefix(nextHop, "unix:") {
			continue
		}
		nextHop = strings.TrimPrefix(nextHop, "inet:")
		host, port, err := net.SplitHostPort(nextHop)
		if err != nil {
			host = strings.Trim(nextHop, "[]")
			port = cmp.Or(w.site.Main["lmtp_tcp_port"], "24")
		}
		return net.JoinHostPort(strings.TrimPrefix(host, "ipv6:"), port)
	}
	return ""
}

// written returns a parameter as a service sees it, with its variables not expanded.
func (w wiring) written(service, name string) string {
	if value, overridden := w.site.WrittenOptions[service+"/"+name]; overridden {
		return value
	}
	return w.site.Written[name]
}

func loopback(port int) string {
	return fmt.Sprint("127.0.0.1:", port)
}
