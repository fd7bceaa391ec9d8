package postfix

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// A Config is what a site has in main.cf and master.cf. A service is named as postconf does, by "name/type".
type Config struct {
	Main     map[string]string // with variables expanded
	Written  map[string]string // the same, not expanded
	Defaults map[string]string // not expanded
	Fields   map[string]string // the columns of master.cf, by "name/type/column"
	Options  map[string]string // its -o options, by "name/type/parameter"

	WrittenOptions map[string]string // the same, not expanded

	tables sync.Map // from a table that has been listed to its entries
}

// Read runs postconf. dir is Postfix's configuration folder, or "" for the usual one.
func Read(ctx context.Context, dir string) (*Config, error) {
	program, err := exec.LookPath("postconf")
	if err != nil {
		program = "/usr/sbin/postconf" // An ordinary user's PATH lacks this folder.
	}
	var dirFlag []string
	if dir != "" {
		// The daemons that are started with this folder's name work in another.
		dir, err = filepath.Abs(dir)
		if err != nil {
			return nil, err
		}
		dirFlag = []string{"-c", dir}
	}

	c := &Config{}
	for flags, table := range map[string]*map[string]string{
		"-x":  &c.Main,
		"-p":  &c.Written,
		"-d":  &c.Defaults,
		"-F":  &c.Fields,
		"-Px": &c.Options,
		"-P":  &c.WrittenOptions,
	} {
		out, err := output(exec.CommandContext(ctx, program, append(dirFlag, flags)...))
		if err != nil {
			return nil, err
		}
		*table = Parse(string(out))
	}
	return c, nil
}

// output runs one of Postfix's programs. The error has what the program said.
func output(cmd *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		said := strings.Join(strings.Fields(stderr.String()), " ")
		return nil, fmt.Errorf("%s: %w %s", filepath.Base(cmd.Path), err, said)
	}
	return out, nil
}

// Parse parses the output of postconf, which has a line "name = value" for each setting.
func Parse(text string) map[string]string {
	settings := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(line, "=")
		settings[strings.TrimSpace(name)] = strings.TrimSpace(value)
	}
	return settings
}

// Words splits a value that is a list.
func Words(value string) []string {
	return strings.Fields(strings.ReplaceAll(value, ",", " "))
}

// Services returns the services that run a program, in order.
func (c *Config) Services(program string) []string {
	var services []string
	for _, field := range slices.Sorted(maps.Keys(c.Fields)) {
		service, isCommand := strings.CutSuffix(field, "/command")
		if name, _, _ := strings.Cut(c.Fields[field], " "); isCommand && name == program {
			services = append(services, service)
		}
	}
	return services
}

// IsChrooted reports whether a service runs inside queue_directory.
func (c *Config) IsChrooted(service string) bool {
	column := c.Fields[service+"/chroot"]
	return column == "y" || (column == "-" && c.Main["compatibility_level"] == "0")
}

// Cleanup returns the cleanup service that an smtpd service uses.
func (c *Config) Cleanup(service string) string {
	return c.Value(service, "cleanup_service_name") + "/unix"
}

var reference = regexp.MustCompile(`^\$[{(]?(\w+)[})]?$`)

// Value returns a parameter as a service sees it.
func (c *Config) Value(service, name string) string {
	if value, overridden := c.Options[service+"/"+name]; overridden {
		return value
	}
	// A parameter that stands for another, as smtp_fallback_relay does for fallback_relay, follows its override.
	if match := reference.FindStringSubmatch(c.Written[name]); match != nil {
		if value, overridden := c.Options[service+"/"+match[1]]; overridden {
			return value
		}
	}
	return c.Main[name]
}

// A Gap is an option that a service lacks.
type Gap struct {
	Pin    Pin
	Option string
	// Cause is the site's setting that the service has in its place, as "name = value".
	// It is empty if that is Postfix's default, or has the option's value.
	Cause string
}

// Gaps returns the options of pins that a service lacks.
func (c *Config) Gaps(service string, pins []Pin) []Gap {
	var gaps []Gap
	for _, pin := range pins {
		for _, option := range pin.Options {
			name, want, _ := strings.Cut(option, "=")
			own, overridden := c.Options[service+"/"+name]
			if overridden && (own == want || pin.Risk != Bypass) {
				continue
			}
			gaps = append(gaps, Gap{Pin: pin, Option: option, Cause: c.cause(service, name, want)})
		}
	}
	return gaps
}

func (c *Config) cause(service, name, want string) string {
	value := c.Value(service, name)
	if name == "smtp_bind_address" && value == "" && isOneOuterAddress(c.Value(service, "inet_interfaces")) {
		return "inet_interfaces = " + c.Value(service, "inet_interfaces")
	}
	if name == "inet_protocols" && strings.Contains(value, "ipv4") && strings.Contains(value, "ipv6") {
		return ""
	}
	_, overridden := c.Options[service+"/"+name]
	// A default that stands for another parameter has whatever the site gives that one.
	isDefault := !overridden && c.Written[name] == c.Defaults[name] && !reference.MatchString(c.Defaults[name])
	if isDefault || strings.EqualFold(value, want) {
		return ""
	}
	return name + " = " + value
}

// isOneOuterAddress reports whether Postfix's SMTP client binds to the IPv4 address in inet_interfaces.
// It does if there is only one, and that is not a loopback address. A host's name is taken to be one such.
func isOneOuterAddress(interfaces string) bool {
	count := 0
	for _, word := range Words(strings.ToLower(interfaces)) {
		addr, _ := netip.ParseAddr(strings.Trim(word, "[]"))
		switch {
		case addr.Is6():
			continue
		case addr.IsLoopback(), word == "all", word == "loopback-only", word == "localhost":
			return false
		}
		count++
	}
	return count == 1
}
