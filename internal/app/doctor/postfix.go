package doctor

import (
	"context"
	"fmt"
	"maps"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/text/units"
)

// A postfix is what postconf says, with variables expanded.
type postfix struct {
	main     map[string]string
	services map[string]map[string]string // the -o options of each "name/type"
}

func readPostfix(ctx context.Context, program, dir string) (*postfix, error) {
	p := &postfix{main: map[string]string{}, services: map[string]map[string]string{}}
	lines := func(flag string, each func(line string)) error {
		args := []string{flag}
		if dir != "" {
			args = append(args, "-c", dir)
		}
		out, err := exec.CommandContext(ctx, program, args...).Output()
		for line := range strings.Lines(string(out)) {
			each(line)
		}
		return err
	}
	err := lines("-x", func(line string) {
		name, value, _ := strings.Cut(line, "=")
		p.main[strings.TrimSpace(name)] = strings.TrimSpace(value)
	})
	if err != nil {
		return nil, err
	}
	return p, lines("-Mx", func(line string) {
		words, options := strings.Fields(line), map[string]string{}
		for _, word := range words {
			if name, value, found := strings.Cut(word, "="); found {
				options[name] = value
			}
		}
		if len(words) >= 8 && (words[7] == "smtpd" || words[7] == "cleanup") {
			p.services[words[0]+"/"+words[1]] = options
		}
	})
}

func (p *postfix) value(service, name string) string {
	if value, overridden := p.services[service][name]; overridden {
		return value
	}
	return p.main[name]
}

func checkPostfix(ctx context.Context, cfg *config.Config, dir string) (findings []finding) {
	var ports []string
	for _, l := range cfg.SMTP.Listen {
		if _, port, _ := net.SplitHostPort(string(l.Address)); l.Role == config.Filter {
			ports = append(ports, port)
		}
	}
	if len(ports) == 0 {
		return nil
	}
	program, err := exec.LookPath("postconf")
	if err != nil {
		program = "/usr/sbin/postconf"
	}
	p, err := readPostfix(ctx, program, dir)
	if err != nil {
		return []finding{note("Postfix's size limits were not checked: postconf: %v", err).mend("If Postfix is on this machine, give its folder with --postfix.")}
	}
	for _, service := range slices.Sorted(maps.Keys(p.services)) {
		filter := p.value(service, "content_filter")
		if strings.HasSuffix(service, "/inet") && slices.Contains(ports, filter[strings.LastIndexByte(filter, ':')+1:]) {
			findings = append(findings, p.checkEntry(cfg, service, filter)...)
		}
	}
	if len(findings) == 0 {
		return []finding{fail("no Postfix service has our filter port as its content_filter").
			mend("Add the lines that cmmta quickstart prints to master.cf, and reload Postfix.")}
	}
	return findings
}

// checkEntry checks a service that hands its mail to us.
func (p *postfix) checkEntry(cfg *config.Config, service, filter string) (findings []finding) {
	name := strings.TrimSuffix(service, "/inet")
	if name == cfg.Delivery.Relay.Address {
		return []finding{fail("Postfix's %s hands our mail back to us", name).mend("In master.cf, give it: -o content_filter=")}
	}
	want := int64(cfg.SMTP.MaxSize)
	for _, limited := range []string{service, p.value(service, "cleanup_service_name") + "/unix"} {
		if limit, _ := strconv.ParseInt(p.value(limited, "message_size_limit"), 10, 64); limit > 0 && limit < want {
			fix := fmt.Sprintf("In master.cf, give %s: -o message_size_limit=%d", limited, want)
			if limited == "cleanup/unix" {
				fix = fmt.Sprintf("In master.cf, give %s a cleanup service of its own with -o message_size_limit=%d, as cmmta quickstart prints", name, want)
			}
			findings = append(findings, fail("Postfix's %s refuses mail over %s before cmmta sees it", limited, units.Size(limit)).mend("%s. Or lower smtp.max_size.", fix))
		}
	}
	transport, _, _ := strings.Cut(filter, ":")
	if limit, _ := strconv.Atoi(p.main[transport+"_destination_recipient_limit"]); limit > 0 && limit < config.MaxRecipients {
		findings = append(findings, note("Postfix sends us the media again for every %d recipients", limit).
			mend("In main.cf: %s_destination_recipient_limit = %d", transport, config.MaxRecipients))
	}
	if len(findings) == 0 {
		return []finding{ok("Postfix's %s hands us mail of up to %s", name, units.Size(want))}
	}
	return findings
}
