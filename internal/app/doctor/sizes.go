package doctor

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
	"cmmail/mta"
)

// This file judges whether the ways out take what the rules leave attached, and whether an archive has its rule.

const noLimit = math.MaxInt64

// encodedSize returns the size of a file in a mail. Base64 makes a line of 78 bytes of every 57.
func encodedSize(size int64) int64 {
	return size + size/57*(78-57)
}

// sizeLimit returns a limit of a service. Postfix takes 0 for none.
func (w wiring) sizeLimit(service, parameter string) int64 {
	limit, _ := strconv.ParseInt(w.postfix.Value(service, parameter), 10, 64)
	if limit <= 0 {
		return noLimit
	}
	return limit
}

// hopLimit returns the size of the largest mail that a hop takes, as far as that can be learned.
func (w wiring) hopLimit(ctx context.Context, hop config.Hop) int64 {
	if service := w.serviceOf(hop); service != "" {
		const parameter = "message_size_limit"
		return min(w.sizeLimit(service, parameter), w.sizeLimit(w.postfix.Cleanup(service), parameter))
	}
	if hop == (config.Hop{}) {
		return noLimit
	}
	limit, _ := mta.Probe(ctx, w.cfg, hop) // checkHops reports a failure.
	return cmp.Or(limit, noLimit)
}

func (w wiring) judgeSizes(ctx context.Context) []finding {
	return slices.Concat(w.judgeOtherFiles(ctx), w.judgeOriginals(ctx), w.judgeArchives(ctx))
}

// judgeOtherFiles reports the rules that leave files attached which are too large for the relay.
func (w wiring) judgeOtherFiles(ctx context.Context) []finding {
	hasOtherFiles := func(rule config.Rule) bool { return rule.OtherFiles != nil && *rule.OtherFiles > 0 }
	if !slices.ContainsFunc(w.cfg.Rules, hasOtherFiles) {
		return nil
	}
	relay := w.cfg.Delivery.Relay
	limit := w.hopLimit(ctx, relay)
	var findings []finding
	for i, rule := range w.cfg.Rules {
		if !hasOtherFiles(rule) || encodedSize(int64(*rule.OtherFiles)) <= limit {
			continue
		}
		fits := limit / 78 * 57
		f := note("rule %d has other_files = %s, but delivery.relay (%s) takes mail of only %s, which is a file of %s: "+
			"mail with a file between those sizes bounces",
			i+1, units.Size(int64(*rule.OtherFiles)), relay, units.Size(limit), units.Size(fits))
		findings = append(findings, f.withFix("Set other_files below %s, or raise that server's limit.", units.Size(fits)))
	}
	return findings
}

// keepsOutgoingMail reports whether a rule has any mail of our users leave as it was sent.
func keepsOutgoingMail(cfg *config.Config) bool {
	return slices.ContainsFunc(cfg.Rules, func(rule config.Rule) bool {
		return rule.Attachments != nil && *rule.Attachments != config.Link && rule.Direction != config.Inbound
	})
}

// judgeOriginals reports the limits that stop mail which we have accepted, and which goes on as it was sent.
func (w wiring) judgeOriginals(ctx context.Context) []finding {
	if !keepsOutgoingMail(w.cfg) && len(w.archives()) == 0 {
		return nil
	}
	findings := slices.Concat(w.judgeOriginalRelay(ctx), w.judgeNoticeRelay(ctx), w.judgeMailboxLimits(ctx))
	if len(findings) > 0 || len(w.postfix.Main) == 0 {
		return findings
	}
	return []finding{pass("originals have a way out for mail of up to %s", units.Size(int64(w.cfg.SMTP.MaxSize)))}
}

func (w wiring) judgeOriginalRelay(ctx context.Context) []finding {
	const effect = "a larger original cannot go out as it was sent"
	maxSize := int64(w.cfg.SMTP.MaxSize)
	delivery := w.cfg.Delivery
	if service := w.serviceOf(delivery.OriginalRelay); service != "" {
		return w.judgeSizeLimits(service, "from delivery.original_relay, so "+effect)
	}

	limit := w.hopLimit(ctx, cmp.Or(delivery.OriginalRelay, delivery.Relay))
	switch {
	case limit >= maxSize:
		return nil
	case delivery.OriginalRelay == config.Hop{}:
		f := note("delivery.original_relay is not set, and delivery.relay takes only %s: %s", units.Size(limit), effect)
		return []finding{f.withFix("Give the relay a port for originals with a message_size_limit of %d, as cmmta "+
			"quickstart prints for Postfix, and name it as original_relay under [delivery].", maxSize)}
	}
	f := note("delivery.original_relay (%s) takes only %s: %s", delivery.OriginalRelay, units.Size(limit), effect)
	return []finding{f.withFix("Raise that server's limit to %d, or lower smtp.max_size.", maxSize)}
}

// judgeNoticeRelay is for uploads, which leave by the relay for notices even if a rule has them attached.
func (w wiring) judgeNoticeRelay(ctx context.Context) []finding {
	hop := w.cfg.Delivery.NoticeRelay
	maxSize := int64(w.cfg.SMTP.MaxSize)
	limit := w.hopLimit(ctx, hop)
	if limit >= maxSize || !keepsOutgoingMail(w.cfg) {
		return nil
	}
	f := note("delivery.notice_relay (%s) takes only %s: a larger upload cannot go out attached", hop, units.Size(limit))
	return []finding{f.withFix("Give that port and its cleanup service a message_size_limit of %d, "+
		"as cmmta quickstart prints.", maxSize)}
}

// mailboxLimits has the limit on a file of each program of Postfix that writes to mailboxes itself.
var mailboxLimits = map[string]string{"local": "mailbox_size_limit", "virtual": "virtual_mailbox_limit"}

// judgeMailboxLimits reports the limits that stop an original at a mailbox of Postfix's own.
func (w wiring) judgeMailboxLimits(ctx context.Context) []finding {
	routes := slices.Clone(w.routes)
	for _, archive := range w.archives() {
		for _, target := range w.postfix.Expand(ctx, archive) {
			route, _ := w.postfix.RouteOf(ctx, address.Domain(target)) // An unknown route has no service.
			routes = append(routes, domainRoute{Route: route, domain: address.Domain(target)})
		}
	}

	var findings []finding
	var seen []string
	for _, route := range routes {
		service := route.Service()
		effect := "bounces a larger original"
		if route.Parameter == "mailbox_transport" {
			// The limit also keeps local(8) from marking a recipient as done at the end of a large queue file.
			service = postfix.Route{Value: w.postfix.Main["local_transport"]}.Service()
			effect = "can deliver a larger original again and again"
		}
		program, _, _ := strings.Cut(w.postfix.Fields[service+"/command"], " ")
		parameter, writesMailboxes := mailboxLimits[program]
		limit := w.sizeLimit(service, parameter)
		if !writesMailboxes || limit >= int64(w.cfg.SMTP.MaxSize) || slices.Contains(seen, service) {
			continue
		}
		seen = append(seen, service)
		f := note("%s is %s, so Postfix's %s %s for %s",
			parameter, units.Size(limit), nameOf(service), effect, route.domain)
		findings = append(findings, f.withFix("In main.cf: %s = 0", parameter))
	}
	return findings
}

// archives returns the always_bcc addresses that mail has when it comes to us.
func (w wiring) archives() []string {
	var archives []string
	for _, service := range w.userServices() {
		archive := w.postfix.Value(w.postfix.Cleanup(service), "always_bcc")
		if archive != "" {
			archives = append(archives, w.postfix.Qualify(archive))
		}
	}
	slices.Sort(archives)
	return slices.Compact(archives)
}

// judgeArchives reports an always_bcc address that the rules treat as an ordinary recipient.
func (w wiring) judgeArchives(ctx context.Context) []finding {
	var findings []finding
	for _, archive := range w.archives() {
		for _, target := range w.postfix.Expand(ctx, archive) {
			flaw := w.archiveFlaw(target)
			if flaw == "" {
				findings = append(findings, pass("the always_bcc address %s has a rule", target))
				continue
			}
			f := note("the always_bcc address %s lacks a rule: %s", target, flaw)
			findings = append(findings, f.withFix("Add this above the other rules, and reload cmmail:"+
				"\n           [[rule]]\n           to = [%q]\n           attachments = \"keep\"\n           hidden = true"+
				"\n           bcc_uploads = true", target))
		}
	}
	return findings
}

// archiveFlaw says what is wrong with the copies that an archive gets, or returns "". A rule that names links for it
// is the administrator's choice.
func (w wiring) archiveFlaw(archive string) string {
	const anyone = "cmmta-doctor@"
	for _, domain := range w.localDomains() {
		mail := policy.Mail{From: anyone + domain, Direction: config.Outbound, Arrived: time.Now()}
		outcome := policy.Explain(w.cfg, mail, archive)
		if outcome.Rules[config.SetAttachments] == 0 {
			return "it gets links that expire in place of the media from " + domain
		}
		if !outcome.Hidden {
			return "it is not hidden, so senders at " + domain + " can learn of it, and their private mail reaches it as links"
		}
	}
	if !w.cfg.HasListener(config.Delivered) || !w.cfg.IsLocal(address.Domain(archive)) {
		return ""
	}
	mail := policy.Mail{From: anyone + "elsewhere.invalid", Direction: config.Inbound, Arrived: time.Now()}
	if policy.Explain(w.cfg, mail, archive).Rules[config.SetAttachments] == 0 {
		return "it gets links in place of the media of incoming mail"
	}
	return ""
}
