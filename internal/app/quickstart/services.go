package quickstart

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
)

const (
	ourCleanup     = "cmmta-cleanup"
	ownAddressOnly = "reject_sender_login_mismatch"
)

// services are our entries in master.cf.
type services struct {
	Submissions, Cleanups                     []*entry
	Transport, LocalTransport                 *entry
	Reinjection, Notices, Originals, Incoming *entry

	// These are set if users' mail passes a content filter of the site's.
	Scanner     *scanner
	FromScanner *entry
}

// A scanner is a content filter or a proxy filter. Postfix gives a mail only one such filter, and the
// filter has one way back for all mail. So it must be told to pass our users' mail to a port of their own.
type scanner struct {
	Parameter string
	Before    string // the site's value
	After     string // the value that leads to its new port; Before if it has no port on this machine
}

// Services returns our entries for a site whose users may send maxSize bytes.
func (w wiring) Services(maxSize config.Size) services {
	size := fmt.Sprint("message_size_limit=", int64(maxSize))
	all := services{
		Cleanups:       []*entry{newEntry(ourCleanup+" unix n - n - 0 cleanup", size)},
		Transport:      newEntry("cmmta unix - - n - 10 smtp"),
		LocalTransport: newEntry("cmmta-local unix - - n - 10 smtp"),
		Reinjection:    w.fromCmmta(w.Ports.Reinjection, "cmmta-out", postfix.Reinjection),
		Notices:        w.fromCmmta(w.Ports.Notices, "cmmta-notice", postfix.Notices),
		Originals:      w.fromCmmta(w.Ports.Originals, "cmmta-original", postfix.Originals),
		Incoming:       w.incoming(),
	}
	all.Transport.pin(postfix.Transport)
	all.LocalTransport.pin(postfix.LocalTransport)
	all.Reinjection.set("milter_macro_daemon_name=ORIGINATING")
	all.Originals.set("milter_macro_daemon_name=ORIGINATING", size, "cleanup_service_name="+ourCleanup)
	all.Notices.set(size, "cleanup_service_name="+ourCleanup)

	for _, service := range w.userServices() {
		cleanup := w.cleanupFor(service, size)
		cleanupName, _, _ := strings.Cut(cleanup.head, " ")
		if !slices.ContainsFunc(all.Cleanups, func(e *entry) bool { return e.head == cleanup.head }) {
			all.Cleanups = append(all.Cleanups, cleanup)
		}
		submission := w.submission(service, size, "cleanup_service_name="+cleanupName)
		all.Submissions = append(all.Submissions, submission)

		if found := w.scannerOf(service); found != nil {
			submission.set("content_filter=", found.Parameter+"="+found.After)
			all.Scanner = found
			all.FromScanner = w.fromScanner(found, size, "cleanup_service_name="+ourCleanup)
		}
	}
	return all
}

var (
	submissionPort = regexp.MustCompile(`(^|:)(submission|submissions|smtps|587|465)/inet$`)
	smtpPort       = regexp.MustCompile(`(^|:)(smtp|25)/inet$|/pass$`)
)

// userServices returns the services at which users log in. For a site that has none, it names one.
func (w wiring) userServices() []string {
	found := slices.DeleteFunc(w.site.Services("smtpd"), func(service string) bool {
		hasLogins := strings.EqualFold(w.site.Options[service+"/smtpd_sasl_auth_enable"], "yes")
		return !submissionPort.MatchString(service) && (!hasLogins || smtpPort.MatchString(service))
	})
	if len(found) == 0 {
		return []string{"submission/inet"}
	}
	return found
}

// HasSubmission reports whether the printed entries for users have the options of the site's own.
func (w wiring) HasSubmission() bool {
	return w.site.Fields[w.userServices()[0]+"/command"] != ""
}

// hasOurFilter reports whether a service was set up from an earlier run's lines.
func (w wiring) hasOurFilter(service string) bool {
	return ourFilter.MatchString(w.site.Value(service, "content_filter"))
}

// submission returns a service for users. It keeps the options that the site gave it, and inherits
// the milters and restrictions of main.cf.
func (w wiring) submission(service string, limits ...string) *entry {
	name, _, _ := strings.Cut(service, "/")
	processes := cmp.Or(w.site.Fields[service+"/process_limit"], "-")
	e := newEntry(fmt.Sprintf("%s inet n - %s - %s smtpd", name, w.chroot(service), processes),
		"syslog_name=postfix/submission", "smtpd_tls_security_level=encrypt", "smtpd_sasl_auth_enable=yes")
	if !w.HasSubmission() {
		// These lists judge a client's machine, and a user's laptop fails them.
		for _, name := range []string{"smtpd_client_restrictions", "smtpd_helo_restrictions"} {
			e.set(name + "=" + list(policyServices(w.site.Main[name])))
		}
		e.set("smtpd_milter_maps=" + w.site.Written["smtpd_milter_maps"])
	}
	for _, option := range w.ownOptions(service) {
		if !w.hasOurFilter(service) || !slices.Contains(droppedScanners, option) {
			e.set(option)
		}
	}

	relayRules := rulesForUsers(w.site.Value(service, "smtpd_relay_restrictions"))
	e.set(
		"smtpd_sender_login_maps=$cmmta_sender_logins",
		"smtpd_relay_restrictions="+list([]string{ownAddressOnly}, relayRules, []string{"permit_sasl_authenticated,reject"}),
		"content_filter="+w.filter(),
	)
	e.set(limits...)
	e.pin(postfix.Submission)
	milters := w.site.Value(service, "smtpd_milters")
	if milters == "" && w.hasOurFilter(service) {
		milters = w.site.Main["smtpd_milters"] // The empty option is one of droppedScanners.
	}
	w.dropSigners(e, splitList(milters))

	// Addresses are mapped here, and never after cmmta.
	skipped := splitList(w.site.Options[service+"/receive_override_options"])
	skipped = slices.DeleteFunc(skipped, func(word string) bool { return word == "no_address_mappings" })
	e.set("receive_override_options=" + list(skipped))
	return e
}

// droppedScanners are the options with which the first release's lines hid main.cf's milters and policy services.
var droppedScanners = []string{
	"smtpd_milters=", "smtpd_recipient_restrictions=", "smtpd_sender_restrictions=" + ownAddressOnly,
}

func (w wiring) filter() string {
	return fmt.Sprintf("cmmta:[127.0.0.1]:%d", w.Ports.Filter)
}

// chroot returns the fifth column of a service, on which the path of a milter's socket can depend.
func (w wiring) chroot(service string) string {
	if w.site.Fields[service+"/command"] == "" {
		service = w.port25() // The site has no such service yet, and its milters work for this one.
	}
	if w.site.IsChrooted(service) {
		return "y"
	}
	return "n"
}

// cleanupFor returns a cleanup service with the large size limit, and with the options of the one that a service has.
func (w wiring) cleanupFor(service, size string) *entry {
	own := w.site.Value(service, "cleanup_service_name")
	options := w.ownOptions(own + "/unix")
	name := ourCleanup
	if strings.HasPrefix(own, ourCleanup) {
		name = own
	} else if len(options) > 0 {
		name += "-" + own
	}
	e := newEntry(name+" unix n - n - 0 cleanup", options...)
	e.set(size)
	return e
}

// localFilter matches a filter on this machine. Its group has all but the port.
var localFilter = regexp.MustCompile(`^((?:.*:)?\[?(?:127\.[\d.]+|localhost|::1)\]?:)\d+$`)

// scannerOf returns the filter that a service's mail passes, or nil.
func (w wiring) scannerOf(service string) *scanner {
	for _, parameter := range []string{"content_filter", "smtpd_proxy_filter"} {
		value := w.site.Value(service, parameter)
		if w.hasOurFilter(service) {
			value = w.site.Main[parameter]
		}
		if value == "" || ourFilter.MatchString(value) {
			continue
		}
		after := localFilter.ReplaceAllString(value, fmt.Sprint("${1}", w.Ports.ToScanner))
		return &scanner{Parameter: parameter, Before: value, After: after}
	}
	return nil
}

// IsLocal reports whether the filter listens on this machine, so that it can be given another port.
func (s *scanner) IsLocal() bool {
	return localFilter.MatchString(s.Before)
}

// fromScanner returns the service that takes users' mail from the site's filter, and has cmmta as its own.
func (w wiring) fromScanner(found *scanner, limits ...string) *entry {
	e := w.listener(w.Ports.FromScanner, "cmmta-scanned")
	if found.Parameter == "smtpd_proxy_filter" {
		// No mail is queued before a proxy, so addresses are mapped here, and only here do milters see the body.
		e.pin(postfix.Notices)
		e.set(w.milters()...)
		w.dropSigners(e, w.allMilters())
	} else {
		e.pin(postfix.Reinjection)
		e.set("smtpd_milters=")
	}
	e.set("content_filter="+w.filter(), "smtpd_authorized_xforward_hosts=127.0.0.0/8")
	e.set(limits...)
	return e
}

func (w wiring) listener(port int, logName string) *entry {
	head := fmt.Sprintf("%s inet n - %s - - smtpd", loopback(port), w.chroot(w.userServices()[0]))
	return newEntry(head, "syslog_name=postfix/"+logName)
}

// fromCmmta returns a service that takes outgoing mail from cmmta, and signs it.
func (w wiring) fromCmmta(port int, logName string, pins []postfix.Pin) *entry {
	e := w.listener(port, logName)
	e.set(w.milters()...)
	e.pin(pins)
	return e
}

// port25 returns the smtpd service that takes mail from the world, which may be behind postscreen.
func (w wiring) port25() string {
	for _, service := range w.site.Services("smtpd") {
		if smtpPort.MatchString(service) {
			return service
		}
	}
	return "smtp/inet"
}

// OwnBanner returns the option that port 25 needs if it has a banner of its own, or "".
func (w wiring) OwnBanner() string {
	banner, overridden := w.site.WrittenOptions[w.port25()+"/smtpd_banner"]
	if !overridden {
		return ""
	}
	return "-o { smtpd_banner = " + withCMAware(banner) + " }"
}

// incoming returns the service that takes the place of port 25 behind an mx listener, with that port's filters.
func (w wiring) incoming() *entry {
	port25 := w.port25()
	e := newEntry(loopback(w.Ports.Incoming)+" inet n - n - - smtpd", w.ownOptions(port25)...)
	e.set("syslog_name=postfix/cmmta-in", "smtpd_upstream_proxy_protocol=haproxy")
	e.pin(postfix.Incoming)
	// As a verifier, a signer would fail each mail whose media has become a link.
	w.dropSigners(e, splitList(w.site.Value(port25, "smtpd_milters")))
	for _, name := range []string{"content_filter", "smtpd_proxy_filter", "smtpd_milter_maps"} {
		e.set(name + "=" + w.written(port25, name))
	}
	if e.values["content_filter"] != "" {
		e.set("receive_override_options=" + w.written(port25, "receive_override_options"))
	}
	// A stranger passes permit_sasl_authenticated, and meets the rules after it.
	relayList := strings.ReplaceAll(w.site.Value(port25, "smtpd_relay_restrictions"), "permit_sasl_authenticated", "")
	e.set("smtpd_relay_restrictions=" + list([]string{"reject_unauth_destination"}, rulesForUsers(relayList)))
	return e
}
