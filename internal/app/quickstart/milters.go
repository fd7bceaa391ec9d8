package quickstart

import (
	"context"
	"slices"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
)

// This file puts a site's scanners before cmmta, where they see the media, and its signers after it.

// allMilters returns every milter that could be the site's signer, with those of main.cf last.
func (w wiring) allMilters() []string {
	services := w.userServices()
	if w.hasOurFilter(services[0]) {
		// An earlier run has moved the signer there.
		services = append(services, loopback(w.Ports.Reinjection)+"/inet")
	}
	inMain := splitList(w.site.Main["smtpd_milters"])
	var others []string
	for _, service := range services {
		for _, milter := range splitList(w.site.Value(service, "smtpd_milters")) {
			if !slices.Contains(inMain, milter) && !slices.Contains(others, milter) {
				others = append(others, milter)
			}
		}
	}
	return append(others, inMain...)
}

// milters returns the option that names [wiring.allMilters]. There is none if main.cf has them all.
func (w wiring) milters() []string {
	all := w.allMilters()
	if slices.Equal(all, splitList(w.site.Main["smtpd_milters"])) {
		return nil
	}
	return []string{"smtpd_milters=" + list(all)}
}

// findSigners asks the milters, as doctor does, but wants more proof: to lose a scanner is worse than to sign twice.
// The milter must also sign without a login, because nobody logs in after cmmta.
func (w *wiring) findSigners(ctx context.Context, domains []config.Domain) {
	var names []string
	for _, domain := range domains {
		names = append(names, string(domain))
	}
	w.Signers = slices.DeleteFunc(w.allMilters(), func(milter string) bool {
		signsLater := func(domain string) bool {
			answer, err := w.site.AskMilter(ctx, milter, postfix.MilterProbe{Domain: domain, Daemon: "ORIGINATING"})
			return err == nil && answer.Signs && answer.SkipsHelo
		}
		return !w.site.OnlySigns(ctx, milter, names) || !slices.ContainsFunc(names, signsLater)
	})
}

// dropSigners gives a service its milters without the signers, and leaves one that has none as it is. The list must
// be as postconf has expanded it, because a scanner may stand behind a variable.
func (w wiring) dropSigners(e *entry, milters []string) {
	isSigner := func(milter string) bool { return slices.Contains(w.Signers, milter) }
	if slices.ContainsFunc(milters, isSigner) {
		e.set("smtpd_milters=" + list(slices.DeleteFunc(milters, isSigner)))
	}
}
