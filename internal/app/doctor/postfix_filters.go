package doctor

import (
	"context"
	"slices"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/mail/dkim"
)

// This file finds the ways on which mail is not scanned, or not signed, or signed too early. Mail flows on all of
// them, so each finding is a note.

// milters knows what the site's milters do. It asks each of them only once.
type milters struct {
	wiring
	scans map[string]bool
}

func (w wiring) judgeFilters(ctx context.Context) []finding {
	m := milters{wiring: w, scans: map[string]bool{}}
	return slices.Concat(m.judgeScanners(ctx), m.judgeEarlySigners(ctx), m.judgeSigners(ctx))
}

func (m milters) mayScan(ctx context.Context, milter string) bool {
	if _, isKnown := m.scans[milter]; !isKnown {
		m.scans[milter] = m.postfix.MayScan(ctx, milter, m.localDomains())
	}
	return m.scans[milter]
}

// otherFilter returns the content filter or the proxy of a service, unless that is cmmta.
func (w wiring) otherFilter(service string) string {
	if proxy := w.postfix.Value(service, "smtpd_proxy_filter"); proxy != "" {
		return proxy
	}
	if w.isEntrance(service) {
		return ""
	}
	return w.postfix.Value(service, "content_filter")
}

func (m milters) isScanned(ctx context.Context, service string) bool {
	mayScan := func(milter string) bool { return m.mayScan(ctx, milter) }
	hasMilterMaps := m.postfix.Value(service, "smtpd_milter_maps") != ""
	return m.otherFilter(service) != "" || hasMilterMaps || slices.ContainsFunc(m.postfix.Milters(service), mayScan)
}

// judgeScanners reports the ports at which mail comes in unscanned. A scanner after cmmta does not see the media.
func (m milters) judgeScanners(ctx context.Context) []finding {
	behindUs := m.serviceOf(m.cfg.Incoming.NextHop)
	services := m.userServices()
	if behindUs != "" {
		services = append(services, behindUs)
	}
	if m.cfg.HasListener(config.Delivered) {
		services = append(services, m.publicServices()...)
	}
	services = slices.DeleteFunc(services, func(service string) bool { return m.isScanned(ctx, service) })
	if len(services) == 0 {
		return nil
	}

	fix := "In master.cf, put your spam and virus scanners into the smtpd_milters of each such port."
	if slices.Contains(services, behindUs) {
		fix += " At " + nameOf(behindUs) + ", have them tag or quarantine, because a rejection there becomes a bounce."
	}
	f := note("no scanner sees the mail at Postfix's %s", namesOf(services))
	if skipped := m.scannersInMain(ctx); skipped != "" {
		f.text += ", although main.cf has " + skipped
	}
	return []finding{f.withFix("%s", fix)}
}

func (m milters) scannersInMain(ctx context.Context) string {
	var scanners []string
	for _, milter := range postfix.List(m.postfix.Main["smtpd_milters"]) {
		if m.mayScan(ctx, milter) {
			scanners = append(scanners, "the milter "+milter)
		}
	}
	for _, parameter := range []string{"content_filter", "smtpd_proxy_filter"} {
		value := m.postfix.Main[parameter]
		if _, isOurs := m.listenerAt(value, config.Filter); value != "" && !isOurs {
			scanners = append(scanners, parameter+" = "+value)
		}
	}
	return strings.Join(scanners, " and ")
}

func namesOf(services []string) string {
	var names []string
	for _, service := range services {
		names = append(names, nameOf(service))
	}
	return strings.Join(names, " and ")
}

// judgeEarlySigners reports the milters that sign mail on its way to us. A scanner that also signs must stay there.
func (m milters) judgeEarlySigners(ctx context.Context) []finding {
	services := m.userServices()
	for _, e := range append(m.entrances("smtpd"), m.entrances("pickup")...) {
		if !slices.Contains(services, e.service) {
			services = append(services, e.service)
		}
	}

	var findings []finding
	for _, service := range services {
		for _, milter := range m.postfix.Milters(service) {
			if m.mayScan(ctx, milter) || !m.postfix.OnlySigns(ctx, milter, m.localDomains()) {
				continue
			}
			f := note("the milter %s signs mail at Postfix's %s, before cmmta, and that signature breaks when "+
				"media becomes a link", milter, nameOf(service))
			f = f.withFix("In master.cf, give %s the other milters only: -o %s",
				nameOf(service), optionWithout(m.postfix.Milters(service), milter))
			if slices.Contains(m.postfix.Services("pickup"), service) {
				f = f.withFix("In main.cf, take it out of non_smtpd_milters.")
			}
			findings = append(findings, f)
		}
	}
	return findings
}

// optionWithout returns the option of master.cf that names all milters but one.
func optionWithout(milters []string, unwanted string) string {
	others := slices.DeleteFunc(milters, func(milter string) bool { return milter == unwanted })
	option := "smtpd_milters=" + strings.Join(others, ",")
	if strings.Contains(option, " ") {
		return "{ " + option + " }"
	}
	return option
}

// A wayOut is a hop, and the mail that takes it.
type wayOut struct {
	mail string
	hop  config.Hop
}

// judgeSigners reports the ways out on which neither cmmta nor a milter signs a domain's mail. checkDKIM has bulk,
// which skips Postfix.
func (m milters) judgeSigners(ctx context.Context) []finding {
	signer, err := dkim.Load(m.cfg)
	if err != nil {
		return nil // checkConfig reports this.
	}
	delivery := m.cfg.Delivery
	var findings []finding
	for _, way := range []wayOut{
		{mail: "the re-injected mail", hop: delivery.Relay},
		{mail: "the notices", hop: delivery.NoticeRelay},
		{mail: "the originals", hop: delivery.OriginalRelay},
	} {
		service := m.serviceOf(way.hop)
		if service == "" || m.otherFilter(service) != "" {
			continue // What happens there is unknown.
		}
		unsigned := slices.DeleteFunc(m.localDomains(), func(domain string) bool {
			return signer.Has(domain) || m.maySign(ctx, service, domain)
		})
		if len(unsigned) == 0 {
			continue
		}
		f := note("nothing signs %s of %s: cmmta has no DKIM key for that, and no milter at Postfix's %s adds a signature",
			way.mail, strings.Join(unsigned, " and "), nameOf(service))
		findings = append(findings, f.withFix(addDomain+" Or put your signer into the smtpd_milters of that port, "+
			"and give it a key for the domain.", strings.Join(unsigned, " ")))
	}
	return findings
}

// maySign is true also for a milter that cannot be asked. If Postfix cannot reach it either, a probe fails.
func (m milters) maySign(ctx context.Context, service, domain string) bool {
	probe := postfix.MilterProbe{Domain: domain, Daemon: m.postfix.Value(service, "milter_macro_daemon_name")}
	return slices.ContainsFunc(m.postfix.Milters(service), func(milter string) bool {
		answer, err := m.postfix.AskMilter(ctx, milter, probe)
		return answer.Signs || err != nil
	})
}
