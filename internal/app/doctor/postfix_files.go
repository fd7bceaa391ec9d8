package doctor

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"cmmail/internal/app/postfix"
)

var (
	restrictionLists = []string{
		"smtpd_client_restrictions", "smtpd_helo_restrictions", "smtpd_sender_restrictions",
		"smtpd_relay_restrictions", "smtpd_recipient_restrictions", "smtpd_data_restrictions",
		"smtpd_end_of_data_restrictions",
	}
	contentChecks = []string{"header_checks", "mime_header_checks", "nested_header_checks", "body_checks"}

	// tableSource finds the tables that are made from a text file.
	tableSource = regexp.MustCompile(`\b(?:regexp|pcre|cidr|texthash|hash|btree|lmdb|cdb|dbm):(/[^\s,}]+)`)
	// filterAction finds the destination of "FILTER transport:destination", outside of comments.
	filterAction = regexp.MustCompile(`(?im)^[ \t]*(?:[^#\s].*?[\s={])?FILTER\s+([\w.-]+:[^\s,}]*)`)
	// socketPath finds a milter or a policy service that is named by an absolute path.
	socketPath = regexp.MustCompile(`\b(?:unix|local):(/[^\s,}]+)`)
)

// judgeFilterActions looks for FILTER in the tables that an entrance uses. That action outranks content_filter,
// and no option turns it off but one that turns the whole table off.
func (w wiring) judgeFilterActions(service string) []finding {
	restrictions := w.restrictions(service)
	parameters := slices.Concat(restrictions, []string{"milter_header_checks"})
	if !strings.Contains(w.postfix.Value(service, "receive_override_options"), "no_header_body_checks") {
		parameters = append(parameters, contentChecks...)
	}

	var findings []finding
	var seen []string
	for _, parameter := range parameters {
		reader := w.postfix.Cleanup(service)
		if slices.Contains(restrictions, parameter) {
			reader = service
		}
		value := w.postfix.Value(reader, parameter)
		filter := otherFilter(value, w.postfix.Value(service, "content_filter"))
		if filter == "" || slices.Contains(seen, value) {
			continue
		}
		seen = append(seen, value)
		f := fail("%s = %s has FILTER %s, which takes mail from Postfix's %s past cmmta, even if it is to be sealed",
			parameter, value, filter, nameOf(service))
		findings = append(findings, f.withFix("In master.cf, give %s a value without that action: -o %s=...",
			nameOf(reader), parameter))
	}
	return findings
}

// restrictions returns the names of the lists of restrictions that a service uses, with the classes that they name.
func (w wiring) restrictions(service string) []string {
	classes := postfix.Words(w.postfix.Value(service, "smtpd_restriction_classes"))
	lists := slices.Clone(restrictionLists)
	for i := 0; i < len(lists); i++ {
		for _, word := range postfix.Words(withTables(w.postfix.Value(service, lists[i]))) {
			if slices.Contains(classes, word) && !slices.Contains(lists, word) {
				lists = append(lists, word)
			}
		}
	}
	return lists
}

// otherFilter returns the first FILTER in a parameter's tables that is not ours, or "".
func otherFilter(value, ours string) string {
	for _, match := range filterAction.FindAllStringSubmatch(withTables(value), -1) {
		if match[1] != ours {
			return match[1]
		}
	}
	return ""
}

// withTables returns a parameter's value, followed by the text of those of its tables that can be read.
func withTables(value string) string {
	texts := []string{value}
	for _, match := range tableSource.FindAllStringSubmatch(value, -1) {
		text, _ := os.ReadFile(match[1])
		texts = append(texts, string(text))
	}
	return strings.Join(texts, "\n")
}

// judgeSockets reports the sockets of an smtpd service that are on the other side of its chroot.
func (w wiring) judgeSockets(service string) []finding {
	var findings []finding
	for _, path := range w.sockets(service) {
		isOutside := exists(path)
		isInside := exists(filepath.Join(w.postfix.Main["queue_directory"], path))
		isChrooted := w.postfix.IsChrooted(service)
		switch {
		case isChrooted && isOutside && !isInside:
			f := fail("Postfix's %s is chrooted, and %s is outside its jail", nameOf(service), path)
			findings = append(findings, f.withFix(chrootFix, "n"))
		case !isChrooted && isInside && !isOutside:
			f := fail("Postfix's %s is not chrooted, and %s is only inside Postfix's jail", nameOf(service), path)
			findings = append(findings, f.withFix(chrootFix, "y"))
		}
	}
	return findings
}

const chrootFix = "In master.cf, make its fifth column %q, and reload Postfix."

// sockets returns the absolute paths of the sockets that an smtpd service connects to.
func (w wiring) sockets(service string) []string {
	var paths []string
	for _, parameter := range append(w.restrictions(service), "smtpd_milters") {
		for _, match := range socketPath.FindAllStringSubmatch(w.postfix.Value(service, parameter), -1) {
			paths = append(paths, match[1])
		}
	}
	if w.postfix.Value(service, "smtpd_sasl_auth_enable") != "yes" {
		return paths
	}
	if w.postfix.Value(service, "smtpd_sasl_type") == "cyrus" {
		return append(paths, "/var/run/saslauthd/mux")
	}
	if path := w.postfix.Value(service, "smtpd_sasl_path"); filepath.IsAbs(path) {
		return append(paths, path)
	}
	return paths
}

// judgeResolver reports a service that cannot look up names. A probe would not show that, because its client
// is this machine and it has no sender.
func (w wiring) judgeResolver(service string) []finding {
	resolvConf := filepath.Join(w.postfix.Main["queue_directory"], "etc", "resolv.conf")
	if !w.postfix.IsChrooted(service) || exists(resolvConf) {
		return nil
	}
	f := fail("Postfix's %s is chrooted, and there is no %s: it defers mail for which it must look up a name",
		nameOf(service), resolvConf)
	return []finding{f.withFix(chrootFix, "n")}
}

// exists is true also for a path that this user may not look at.
func exists(path string) bool {
	_, err := os.Stat(path)
	return !os.IsNotExist(err)
}
