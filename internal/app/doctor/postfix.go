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
	postfix *postfix.Config
}

// An entrance is a service of Postfix that has one of our listeners as its content filter.
type entrance struct {
	service   string
	transport string // a service too
	listener  config.Listener
}

// postfixCheck returns the check of the Postfix whose configuration is in dir.
func postfixCheck(dir string) check {
	return func(ctx context.Context, cfg *config.Config) []finding {
		if !slices.ContainsFunc(cfg.SMTP.Listen, func(l config.Listener) bool { return l.Role == config.Filter }) {
			return nil
		}
		site, err := postfix.Read(ctx, dir)
		if err != nil {
			f := note("Postfix was not checked: %v", err)
			return []finding{f.withFix("If Postfix is on this machine, give its folder with --postfix.")}
		}
		w := wiring{cfg: cfg, postfix: site}
		return append(w.judge(), w.probeOutgoing(ctx)...)
	}
}

// entrances returns those among the services that run a program.
func (w wiring) entrances(program string) []entrance {
	var found []entrance
	for _, service := range w.postfix.Services(program) {
		// A content filter is written transport:host:port.
		filter := w.postfix.Value(service, "content_filter")
		transport, _, _ := strings.Cut(filter, ":")
		for _, l := range w.cfg.SMTP.Listen {
			if l.Role == config.Filter && portOf(filter) == portOf(string(l.Address)) {
				found = append(found, entrance{service: service, transport: transport + "/unix", listener: l})
				break
			}
		}
	}
	return found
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

// judge judges the services that mail passes on its way to us and from us.
func (w wiring) judge() []finding {
	var findings []finding
	entrances := w.entrances("smtpd")
	if len(entrances) == 0 {
		f := fail("no Postfix service has our filter port as its content_filter")
		return []finding{f.withFix("Add the lines that cmmta quickstart prints to master.cf, and reload Postfix.")}
	}
	for _, e := range entrances {
		findings = append(findings, w.judgeEntrance(e.service)...)
	}
	findings = append(findings, w.judgeOtherLogins(entrances)...)
	for _, e := range w.transports() {
		findings = append(findings, w.judgeTransport(e.transport)...)
	}

	relay := w.serviceOf(w.cfg.Delivery.Relay)
	if relay != "" {
		findings = append(findings, w.judgeService(relay, postfix.Reinjection)...)
	}
	if notices := w.serviceOf(w.cfg.Delivery.NoticeRelay); notices != "" && notices != relay {
		findings = append(findings, w.judgeService(notices, postfix.Notices)...)
	}
	if incoming := w.serviceOf(w.cfg.Incoming.NextHop); incoming != "" {
		findings = append(findings, w.judgeService(incoming, postfix.Incoming)...)
		findings = append(findings, w.judgeResolver(incoming)...)
		findings = append(findings, w.judgeDefences(incoming)...)
	}
	return findings
}

func (w wiring) judgeEntrance(service string) []finding {
	if service == w.serviceOf(w.cfg.Delivery.Relay) {
		f := fail("Postfix's %s hands our mail back to us", nameOf(service))
		return []finding{f.withFix("In master.cf, give it: -o content_filter=")}
	}

	findings := slices.Concat(
		w.judgeSizeLimits(service),
		w.judgeService(service, postfix.Submission),
		w.judgeFilterActions(service),
		w.judgeRulesForUsers(service),
	)
	if slices.ContainsFunc(findings, func(f finding) bool { return f.level == levelFailure }) {
		return findings
	}
	maxSize := units.Size(int64(w.cfg.SMTP.MaxSize))
	return append(findings, pass("Postfix's %s hands us mail of up to %s", nameOf(service), maxSize))
}

func (w wiring) judgeTransport(service string) []finding {
	name := nameOf(service)
	if w.postfix.Fields[service+"/command"] == "" {
		f := fail("Postfix has no transport %s, which a content_filter names", name)
		return []finding{f.withFix("Add the lines that cmmta quickstart prints to master.cf, and reload Postfix.")}
	}

	findings := w.judgePins(service, postfix.Transport)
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
func (w wiring) judgeSizeLimits(service string) []finding {
	maxSize := int64(w.cfg.SMTP.MaxSize)
	var findings []finding
	for _, limited := range []string{service, w.postfix.Cleanup(service)} {
		limit, _ := strconv.ParseInt(w.postfix.Value(limited, "message_size_limit"), 10, 64)
		if limit <= 0 || limit >= maxSize {
			continue
		}

		f := fail("Postfix's %s refuses mail over %s before cmmta sees it", limited, units.Size(limit))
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
