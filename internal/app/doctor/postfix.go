package doctor

import (
	"context"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/text/units"
)

// postfixCheck returns the check of the Postfix whose configuration is in dir.
func postfixCheck(dir string) check {
	return func(ctx context.Context, cfg *config.Config) []finding {
		if len(filterPorts(cfg)) == 0 {
			return nil
		}
		postfix, err := readPostfixConfig(ctx, dir)
		if err != nil {
			f := note("Postfix's size limits were not checked: postconf: %v", err)
			return []finding{f.withFix("If Postfix is on this machine, give its folder with --postfix.")}
		}
		return postfix.judge(cfg)
	}
}

func filterPorts(cfg *config.Config) []string {
	var ports []string
	for _, l := range cfg.SMTP.Listen {
		if l.Role == config.Filter {
			_, port, _ := net.SplitHostPort(string(l.Address))
			ports = append(ports, port)
		}
	}
	return ports
}

// judge judges each network service of Postfix whose content filter is one of our ports.
func (p postfixConfig) judge(cfg *config.Config) []finding {
	ports := filterPorts(cfg)
	var findings []finding
	for _, service := range slices.Sorted(maps.Keys(p.services)) {
		// A content filter is written transport:host:port.
		filter := p.value(service, "content_filter")
		transport, _, _ := strings.Cut(filter, ":")
		port := filter[strings.LastIndexByte(filter, ':')+1:]
		if strings.HasSuffix(service, "/inet") && slices.Contains(ports, port) {
			findings = append(findings, p.judgeService(cfg, service, transport)...)
		}
	}
	if len(findings) == 0 {
		f := fail("no Postfix service has our filter port as its content_filter")
		return []finding{f.withFix("Add the lines that cmmta quickstart prints to master.cf, and reload Postfix.")}
	}
	return findings
}

// judgeService judges a service that hands its mail to us by a transport.
func (p postfixConfig) judgeService(cfg *config.Config, service, transport string) []finding {
	name := strings.TrimSuffix(service, "/inet")
	if name == cfg.Delivery.Relay.Address {
		f := fail("Postfix's %s hands our mail back to us", name)
		return []finding{f.withFix("In master.cf, give it: -o content_filter=")}
	}

	maxSize := int64(cfg.SMTP.MaxSize)
	findings := p.judgeSizeLimits(service, maxSize)

	parameter := transport + "_destination_recipient_limit"
	limit, _ := strconv.Atoi(p.main[parameter]) // Unset counts as 0, which is no limit.
	if limit > 0 && limit < config.MaxRecipients {
		f := note("Postfix sends us the media again for every %d recipients", limit)
		findings = append(findings, f.withFix("In main.cf: %s = %d", parameter, config.MaxRecipients))
	}

	if len(findings) == 0 {
		return []finding{pass("Postfix's %s hands us mail of up to %s", name, units.Size(maxSize))}
	}
	return findings
}

// judgeSizeLimits reports the limits below maxSize. Both a service and its cleanup service have one.
func (p postfixConfig) judgeSizeLimits(service string, maxSize int64) []finding {
	cleanup := p.value(service, "cleanup_service_name") + "/unix"
	var findings []finding
	for _, limited := range []string{service, cleanup} {
		limit, _ := strconv.ParseInt(p.value(limited, "message_size_limit"), 10, 64)
		if limit <= 0 || limit >= maxSize {
			continue
		}

		f := fail("Postfix's %s refuses mail over %s before cmmta sees it", limited, units.Size(limit))
		if limited == "cleanup/unix" {
			// All other mail passes through the default cleanup service too, so its limit should stay.
			f = f.withFix("In master.cf, give %s a cleanup service of its own with -o message_size_limit=%d, "+
				"as cmmta quickstart prints. Or lower smtp.max_size.", strings.TrimSuffix(service, "/inet"), maxSize)
		} else {
			f = f.withFix("In master.cf, give %s: -o message_size_limit=%d. Or lower smtp.max_size.", limited, maxSize)
		}
		findings = append(findings, f)
	}
	return findings
}
