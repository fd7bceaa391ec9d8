package doctor

import (
	"context"
	"net"
	"slices"
	"strconv"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/text/units"
)

// A wiring is a configuration of ours, and that of the Postfix beside it.
type wiring struct {
	cfg     *config.Config
	postfix *postfix.Config // empty if there is none to read
	routes  []domainRoute
}

// An entrance is a way from Postfix to one of our listeners.
type entrance struct {
	// service has the listener as its content filter. It is empty for the way to a delivery listener.
	service   string
	transport string // a service too
	filter    string // written transport:host:port
	listener  config.Listener
}

// postfixCheck returns the check of the Postfix whose configuration is in dir.
func postfixCheck(dir string) check {
	return func(ctx context.Context, cfg *config.Config) []finding {
		w := wiring{cfg: cfg, postfix: &postfix.Config{}}
		if !cfg.HasListener(config.Filter) && !cfg.HasListener(config.Delivered) {
			return w.judgeSizes(ctx)
		}
		site, err := postfix.Read(ctx, dir)
		if err != nil {
			f := note("Postfix was not checked: %v", err)
			return append(w.judgeSizes(ctx), f.withFix("If Postfix is on this machine, give its folder with --postfix."))
		}
		w.postfix = site
		w.routes = w.readRoutes(ctx)

		type step = func(context.Context) []finding
		steps := []step{w.judgeDomains, w.judgeMailboxes, w.judgeFilters, w.judgeSizes, w.probeTransports}
		return slices.Concat(w.judgeOutgoing(), w.judgeIncoming(), w.judgeBanners(),
			runAll(steps, func(s step) []finding { return s(ctx) }))
	}
}

// entrances returns those among the services that run a program.
func (w wiring) entrances(program string) []entrance {
	var found []entrance
	for _, service := range w.postfix.Services(program) {
		filter := w.postfix.Value(service, "content_filter")
		transport, _, _ := strings.Cut(filter, ":")
		if l, isOurs := w.listenerAt(filter, config.Filter); isOurs {
			found = append(found, entrance{service: service, transport: transport + "/unix", filter: filter, listener: l})
		}
	}
	return found
}

func (w wiring) isEntrance(service string) bool {
	_, isOurs := w.listenerAt(w.postfix.Value(service, "content_filter"), config.Filter)
	return isOurs
}

func (w wiring) takesLogins(service string) bool {
	return strings.EqualFold(w.postfix.Value(service, "smtpd_sasl_auth_enable"), "yes")
}

// userServices returns the smtpd services at which our users' mail starts on its way to us. At a site with a filter of
// its own, users log in at a service that has that filter, and an entrance without logins takes the mail from there.
func (w wiring) userServices() []string {
	var withLogin, withoutLogin, filtered []string
	for _, service := range w.postfix.Services("smtpd") {
		switch {
		case w.isEntrance(service) && w.takesLogins(service):
			withLogin = append(withLogin, service)
		case w.isEntrance(service):
			withoutLogin = append(withoutLogin, service)
		case w.takesLogins(service) && w.hasFilterOfItsOwn(service):
			filtered = append(filtered, service)
		}
	}
	if len(withoutLogin) > 0 && len(filtered) > 0 {
		return append(withLogin, filtered...)
	}
	return append(withLogin, withoutLogin...)
}

// hasFilterOfItsOwn leaves out a filter in main.cf, because the mail of strangers passes that too.
func (w wiring) hasFilterOfItsOwn(service string) bool {
	return w.postfix.Options[service+"/content_filter"]+w.postfix.Options[service+"/smtpd_proxy_filter"] != ""
}

// transports returns the first entrance for each transport that leads to us.
func (w wiring) transports() []entrance {
	var found []entrance
	for _, e := range append(w.entrances("smtpd"), w.entrances("pickup")...) {
		if !slices.ContainsFunc(found, func(other entrance) bool { return other.transport == e.transport }) {
			found = append(found, e)
		}
	}
	return found
}

// serviceOf returns the smtpd service that a hop leads to, or "".
func (w wiring) serviceOf(hop config.Hop) string {
	host, port, _ := net.SplitHostPort(hop.Address)
	names := []string{hop.Address}
	if host == "localhost" || net.ParseIP(host).IsLoopback() {
		names = append(names, port, "localhost:"+port, "127.0.0.1:"+port)
	}
	for _, service := range w.postfix.Services("smtpd") {
		if slices.Contains(names, nameOf(service)) {
			return service
		}
	}
	return ""
}

func portOf(address string) string {
	return address[strings.LastIndexByte(address, ':')+1:]
}

// nameOf returns the first column of a service in master.cf.
func nameOf(service string) string {
	name, _, _ := strings.Cut(service, "/")
	return name
}

// judgeOutgoing judges the services that mail passes on its way to a filter listener, and those that take it from us.
func (w wiring) judgeOutgoing() []finding {
	if !w.cfg.HasListener(config.Filter) {
		return nil
	}
	var findings []finding
	entrances := w.entrances("smtpd")
	if len(entrances) == 0 {
		f := fail("no Postfix service has our filter port as its content_filter")
		return []finding{f.withFix("Add the lines that cmmta quickstart prints to master.cf, and reload Postfix.")}
	}
	for _, e := range entrances {
		findings = append(findings, w.judgeEntrance(e.service)...)
	}
	findings = append(findings, w.judgeOtherLogins()...)
	for _, e := range w.transports() {
		findings = append(findings, w.judgeTransport(e.transport, postfix.Transport)...)
	}

	relay := w.serviceOf(w.cfg.Delivery.Relay)
	if relay != "" {
		findings = append(findings, w.judgeService(relay, postfix.Reinjection)...)
	}
	if notices := w.serviceOf(w.cfg.Delivery.NoticeRelay); notices != "" && notices != relay {
		findings = append(findings, w.judgeService(notices, postfix.Notices)...)
	}
	if originals := w.serviceOf(w.cfg.Delivery.OriginalRelay); originals != "" && originals != relay {
		findings = append(findings, w.judgeService(originals, postfix.Originals)...)
	}
	if incoming := w.serviceOf(w.cfg.Incoming.NextHop); incoming != "" {
		findings = append(findings, w.judgeService(incoming, postfix.Incoming)...)
		findings = append(findings, w.judgeResolver(incoming)...)
		findings = append(findings, w.judgeDefences(incoming)...)
	}
	return findings
}

func (w wiring) judgeEntrance(service string) []finding {
	if service == w.serviceOf(w.cfg.Delivery.Relay) || service == w.serviceOf(w.cfg.Delivery.OriginalRelay) {
		f := fail("Postfix's %s hands our mail back to us", nameOf(service))
		return []finding{f.withFix("In master.cf, give it: -o content_filter=")}
	}

	findings := slices.Concat(
		w.judgeSizeLimits(service, "before cmmta sees it"),
		w.judgeService(service, postfix.Submission),
		w.judgeFilterActions(service),
	)
	// Behind a filter of the site's, the mail has met those rules where its sender logged in.
	if slices.Contains(w.userServices(), service) {
		findings = append(findings, w.judgeRulesForUsers(service)...)
	}
	if slices.ContainsFunc(findings, func(f finding) bool { return f.level == levelFailure }) {
		return findings
	}
	maxSize := units.Size(int64(w.cfg.SMTP.MaxSize))
	return append(findings, pass("Postfix's %s hands us mail of up to %s", nameOf(service), maxSize))
}

func (w wiring) judgeTransport(service string, pins []postfix.Pin) []finding {
	const fix = "Add the lines that cmmta quickstart prints to master.cf, and reload Postfix."
	name := nameOf(service)
	if w.postfix.Fields[service+"/command"] == "" {
		return []finding{fail("Postfix has no transport %s, which is named as the way to cmmta", name).withFix(fix)}
	}
	if slices.Contains(w.postfix.Services("lmtp"), service) {
		return []finding{fail("Postfix's %s speaks LMTP to cmmta, which takes only SMTP", name).withFix(fix)}
	}

	findings := w.judgePins(service, pins)
	for _, pin := range postfix.TransportLimits {
		for _, option := range pin.Options {
			parameter, want, _ := strings.Cut(name+option, "=")
			if value := w.postfix.Main[parameter]; isTighter(value, want) {
				f := note("Postfix has %s = %s: %s", parameter, value, pin.Effect)
				findings = append(findings, f.withFix("In main.cf: %s = %s", parameter, want))
			}
		}
	}
	return findings
}

// isTighter compares two counts or two delays. For both, 0 is no limit.
func isTighter(value, want string) bool {
	const timeUnits = "smhdw"
	have, _ := strconv.Atoi(strings.TrimRight(value, timeUnits)) // Unset counts as 0.
	wanted, _ := strconv.Atoi(strings.TrimRight(want, timeUnits))
	return have > 0 && (wanted == 0 || have < wanted)
}

// judgeService judges an smtpd service.
func (w wiring) judgeService(service string, pins []postfix.Pin) []finding {
	return append(w.judgePins(service, pins), w.judgeSockets(service)...)
}

// judgePins has a finding for each setting that reaches a service and should not, and one for all that could.
func (w wiring) judgePins(service string, pins []postfix.Pin) []finding {
	const fix = "In master.cf, add this under %s, and reload Postfix:%s"
	name := nameOf(service)
	var findings []finding
	var dormant strings.Builder
	for _, gap := range w.postfix.Gaps(service, pins) {
		line := "\n           -o " + gap.Option
		if gap.Cause == "" {
			dormant.WriteString(line)
			continue
		}
		f := fail("Postfix's %s runs with %s: %s", name, gap.Cause, gap.Pin.Effect)
		if gap.Pin.Risk == postfix.Minor {
			f.level = levelNote
		}
		findings = append(findings, f.withFix(fix, name, line))
	}
	if dormant.Len() > 0 {
		f := note("Postfix's %s lacks options that keep a later change in main.cf from it", name)
		findings = append(findings, f.withFix(fix, name, dormant.String()))
	}
	return findings
}

// judgeSizeLimits reports the limits below smtp.max_size. Both a service and its cleanup service have one.
func (w wiring) judgeSizeLimits(service, where string) []finding {
	maxSize := int64(w.cfg.SMTP.MaxSize)
	var findings []finding
	for _, limited := range []string{service, w.postfix.Cleanup(service)} {
		limit := w.sizeLimit(limited, "message_size_limit")
		if limit >= maxSize {
			continue
		}

		f := fail("Postfix's %s refuses mail over %s %s", limited, units.Size(limit), where)
		if limited == "cleanup/unix" {
			// All other mail passes through the default cleanup service too, so its limit should stay.
			f = f.withFix("In master.cf, give %s a cleanup service of its own with -o message_size_limit=%d, "+
				"as cmmta quickstart prints. Or lower smtp.max_size.", nameOf(service), maxSize)
		} else {
			f = f.withFix("In master.cf, give %s: -o message_size_limit=%d. Or lower smtp.max_size.", limited, maxSize)
		}
		findings = append(findings, f)
	}
	return findings
}
