package doctor

import (
	"context"
	"os/exec"
	"strings"
)

// A postfixConfig has Postfix's settings, with their variables expanded.
type postfixConfig struct {
	main     map[string]string            // from main.cf
	services map[string]map[string]string // the -o options of master.cf's services, by "name/type"
}

// value returns a parameter as a service sees it.
func (p postfixConfig) value(service, name string) string {
	if value, overridden := p.services[service][name]; overridden {
		return value
	}
	return p.main[name]
}

func readPostfixConfig(ctx context.Context, dir string) (postfixConfig, error) {
	main, err := postconf(ctx, dir, "-x")
	if err != nil {
		return postfixConfig{}, err
	}
	master, err := postconf(ctx, dir, "-Mx")
	if err != nil {
		return postfixConfig{}, err
	}
	return postfixConfig{main: parseMainCF(main), services: parseMasterCF(master)}, nil
}

func postconf(ctx context.Context, dir, flag string) (string, error) {
	program, err := exec.LookPath("postconf")
	if err != nil {
		program = "/usr/sbin/postconf" // An ordinary user's PATH lacks this folder.
	}
	args := []string{flag}
	if dir != "" {
		args = append(args, "-c", dir)
	}
	out, err := exec.CommandContext(ctx, program, args...).Output()
	return string(out), err
}

// parseMainCF parses the output of "postconf -x", which has a line "name = value" for each parameter.
func parseMainCF(text string) map[string]string {
	parameters := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(line, "=")
		parameters[strings.TrimSpace(name)] = strings.TrimSpace(value)
	}
	return parameters
}

// parseMasterCF parses the output of "postconf -Mx", which has a line for each service.
// It keeps the smtpd and cleanup services, since those limit the size of mail.
func parseMasterCF(text string) map[string]map[string]string {
	const (
		nameColumn    = 0
		typeColumn    = 1
		commandColumn = 7
	)
	services := map[string]map[string]string{}
	for line := range strings.Lines(text) {
		words := strings.Fields(line)
		if len(words) <= commandColumn {
			continue
		}
		if command := words[commandColumn]; command != "smtpd" && command != "cleanup" {
			continue
		}

		options := map[string]string{}
		for _, word := range words {
			if name, value, found := strings.Cut(word, "="); found {
				options[name] = value
			}
		}
		services[words[nameColumn]+"/"+words[typeColumn]] = options
	}
	return services
}
