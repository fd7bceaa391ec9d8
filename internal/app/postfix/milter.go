package postfix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/emersion/go-milter"
)

// milterTimeout is the time for one whole talk with a milter.
const milterTimeout = 3 * time.Second

var (
	// signingScanner and verifier know some milters by the names and ports that their manuals give them. A probe
	// cannot tell whether a milter scans.
	signingScanner = regexp.MustCompile(`(?i)rspamd|amavis|mimedefang|:11332\b`)
	verifier       = regexp.MustCompile(`(?i)dkim|dmarc|openarc|spf|:889[13]\b`)
)

// Milters returns the milters of an smtpd or pickup service, each as it is written.
func (c *Config) Milters(service string) []string {
	if slices.Contains(Words(c.Value(service, "receive_override_options")), "no_milters") {
		return nil
	}
	if slices.Contains(c.Services("pickup"), service) {
		return List(c.Value(c.Cleanup(service), "non_smtpd_milters"))
	}
	return List(c.Value(service, "smtpd_milters"))
}

// A MilterProbe is a mail from this machine, as a service shows it to its milters.
type MilterProbe struct {
	// Domain is that of the author.
	Domain string
	// Daemon is the service's milter_macro_daemon_name.
	Daemon   string
	LoggedIn bool
}

// A MilterAnswer is what a milter shows of itself when it gets a probe.
type MilterAnswer struct {
	// Signs says that it added a DKIM signature.
	Signs bool
	// ChangesBody says that it asked for the right to do so.
	ChangesBody bool
	// SkipsHelo says that it does not want the client's greeting, which every spam filter looks at.
	SkipsHelo bool
}

// OnlySigns reports whether a milter signs the mail of users in any of the domains, and shows no sign of scanning too.
// One such sign is that it asks to change the body, as rspamd does. It is false for a milter that cannot be asked.
func (c *Config) OnlySigns(ctx context.Context, written string, domains []string) bool {
	if signingScanner.MatchString(written) {
		return false
	}
	for _, domain := range domains {
		answer, err := c.AskMilter(ctx, written, MilterProbe{Domain: domain, Daemon: "ORIGINATING", LoggedIn: true})
		if err != nil || answer.ChangesBody {
			return false
		}
		if answer.Signs {
			return true
		}
	}
	return false
}

// MayScan reports whether a milter may look for spam or viruses, which is so unless it is known to have another job.
func (c *Config) MayScan(ctx context.Context, written string, domains []string) bool {
	return !verifier.MatchString(written) && !c.OnlySigns(ctx, written, domains)
}

// AskMilter shows a milter a probe. Nothing else tells a signer from a scanner, or which domains it has keys for.
// Postfix takes no part, so nothing is delivered.
func (c *Config) AskMilter(ctx context.Context, written string, probe MilterProbe) (MilterAnswer, error) {
	ctx, cancel := context.WithTimeout(ctx, milterTimeout)
	defer cancel()

	// A milter hangs up unless it is allowed all the actions that it wants, and to leave out the steps that it lacks.
	version6 := milter.ClientOptions{ActionMask: 0x1ff, ProtocolMask: 0x3ff}
	version2 := milter.ClientOptions{ActionMask: 0x3f, ProtocolMask: 0x7f}
	answer, err := c.askWith(ctx, version6, written, probe)
	if errors.Is(err, milter.ErrUnsupportedMilterVersion) {
		return c.askWith(ctx, version2, written, probe)
	}
	return answer, err
}

func (c *Config) askWith(
	ctx context.Context, options milter.ClientOptions, written string, probe MilterProbe,
) (MilterAnswer, error) {
	network, address := c.milterAddress(written)
	var dialer net.Dialer
	conn, err := dialer.DialContext(ctx, network, address)
	if err != nil {
		return MilterAnswer{}, err
	}
	defer conn.Close()
	stopWatching := context.AfterFunc(ctx, func() { conn.Close() })
	defer stopWatching()

	options.Dialer = connected{conn: conn}
	session, err := milter.NewClientWithOptions(network, address, options).Session()
	if err != nil {
		return MilterAnswer{}, err
	}
	defer session.Close()

	changes, err := c.showProbe(session, probe)
	isSignature := func(change milter.ModifyAction) bool { return strings.EqualFold(change.HeaderName, "DKIM-Signature") }
	return MilterAnswer{
		Signs:       slices.ContainsFunc(changes, isSignature),
		ChangesBody: session.ActionOption(milter.OptChangeBody),
		SkipsHelo:   session.ProtocolOption(milter.OptNoHelo),
	}, err
}

// connected is a [milter.Dialer] for a connection that is open already.
type connected struct {
	conn net.Conn
}

func (c connected) Dial(string, string) (net.Conn, error) {
	return c.conn, nil
}

// milterAddress reads "inet:host:port", "unix:path" and "{ address, setting=value }".
func (c *Config) milterAddress(written string) (network, address string) {
	words := Words(strings.Trim(written, "{}"))
	if len(words) == 0 {
		return "", ""
	}
	kind, address, _ := strings.Cut(words[0], ":")
	if kind == "inet" {
		return "tcp", address
	}
	// A relative path starts at the queue's folder, and so does any path of a chrooted service.
	_, err := os.Stat(address)
	if filepath.IsAbs(address) && !os.IsNotExist(err) {
		return "unix", address
	}
	return "unix", filepath.Join(c.Main["queue_directory"], address)
}

// showProbe returns the changes that a milter makes to a probe.
func (c *Config) showProbe(session *milter.ClientSession, probe MilterProbe) ([]milter.ModifyAction, error) {
	host := c.Main["myhostname"]
	author := "postmaster@" + probe.Domain
	mailMacros := []string{"i", "DOCTOR", "{mail_addr}", author}
	if probe.LoggedIn {
		mailMacros = append(mailMacros, "{auth_type}", "PLAIN", "{auth_authen}", author)
	}
	field := func(name, value string) func() (*milter.Action, error) {
		return func() (*milter.Action, error) { return session.HeaderField(name, value) }
	}

	// A macro that cannot be sent shows in the step after it.
	steps := []func() (*milter.Action, error){
		func() (*milter.Action, error) {
			_ = session.Macros(milter.CodeConn, "j", host, "{daemon_name}", cmp.Or(probe.Daemon, host))
			return session.Conn("localhost", milter.FamilyInet, 25, "127.0.0.1")
		},
		func() (*milter.Action, error) { return session.Helo(host) },
		func() (*milter.Action, error) {
			_ = session.Macros(milter.CodeMail, mailMacros...)
			return session.Mail(author, nil)
		},
		func() (*milter.Action, error) { return session.Rcpt(author, nil) },
		field("From", "<"+author+">"),
		field("To", "<"+author+">"),
		field("Date", time.Now().Format(time.RFC1123Z)),
		field("Message-ID", fmt.Sprintf("<doctor.%d@%s>", time.Now().UnixNano(), host)),
		field("Subject", "A probe of cmmta doctor"),
		session.HeaderEnd,
		func() (*milter.Action, error) { return session.BodyChunk([]byte("This is never delivered.\r\n")) },
	}
	for _, step := range steps {
		action, err := step()
		if err != nil {
			return nil, err
		}
		if action.Code != milter.ActContinue {
			return nil, refusalIn(action)
		}
	}
	changes, action, err := session.End()
	if err != nil {
		return nil, err
	}
	return changes, refusalIn(action)
}

// refusalIn returns an error if a milter has turned the probe away, because it may still sign other mail.
func refusalIn(action *milter.Action) error {
	if action.Code == milter.ActAccept || action.Code == milter.ActContinue {
		return nil
	}
	return fmt.Errorf("the milter refuses the probe with the action %q", rune(action.Code))
}
