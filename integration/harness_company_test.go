package integration

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/emersion/go-msgauth/dkim"

	"cmmail/internal/testenv"
)

// A company has two domains, with Postfix, Dovecot, a milter that signs and one that refuses. To those it has added
// what quickstart printed, with only the ports changed.
type company struct {
	*mailboxSite
	second string // the other domain
	clamd  *testenv.Clamd
	// written is the configuration without the manual's recipes.
	written string
}

// companyLimit is the company's message_size_limit. It is low to keep the test's files small.
const companyLimit = 2_500_000

// companyMain is what the company has in main.cf. The arguments are its domains, its milters, its size limit and its
// mailboxes.
const companyMain = `mynetworks = 127.0.0.1
virtual_mailbox_domains = %[1]s %[2]s
virtual_alias_maps = inline:{ {team@%[1]s = bob@%[1]s, grace@%[2]s}, {retired@%[1]s = home@plain.test} }
always_bcc = archive@%[1]s
smtpd_milters = inet:%[3]s inet:%[4]s
message_size_limit = %[5]d
virtual_mailbox_maps = inline:{%[6]s}
`

// newCompany prepares a company, and starts nothing but its milters.
func newCompany(t *testing.T, domain, second string, clamd *testenv.Clamd) *company {
	c := &company{mailboxSite: newMailboxSite(t), second: second, clamd: clamd}
	c.domain = domain
	c.moreDomains = []string{second}

	mailboxes := []string{"grace@" + second}
	for _, user := range strings.Fields("alice bob frank archive support voicemail postmaster") {
		mailboxes = append(mailboxes, user+"@"+domain)
	}
	users := strings.Join(mailboxes, ":{PLAIN}secret::::::\n") + ":{PLAIN}secret::::::\n"
	check(t, os.WriteFile(filepath.Join(c.boxes.dir, "users"), []byte(users), 0o644))

	scanner := c.startMilter("clamav-milter", "-c",
		"Foreground yes\nOnInfected Reject\nRejectMsg Found %%v\nMilterSocket inet:%s@127.0.0.1\nClamdSocket unix:"+
			clamd.Socket)
	signer := c.startSigner(domain, second)
	c.main += fmt.Sprintf(companyMain, domain, second, scanner, signer, companyLimit,
		strings.Join(mailboxes, "=ok, ")+"=ok")
	return c
}

// open sets the company up, with the manual's archive and voicemail. The MX of partner's domain is partner's Postfix.
func (c *company) open(partner *company) {
	c.setUp()
	c.names.add(fmt.Sprintf("%[1]s. MX 10 mail.%[1]s.\nmail.%[1]s. A 127.0.0.1\n", partner.domain))

	// The harness has added settings at the end, which quickstart did not write.
	written, _, _ := strings.Cut(readText(c.t, c.path("cmmail.toml")), "[media]\n")
	c.written = strings.Replace(written, "[delivery]\n", "[delivery]\nmx_port = "+port(partner.mx)+"\n", 1) +
		fmt.Sprintf("[scan]\nclamd = %q\n", c.clamd.Socket)
	c.writeRecipes()
	c.start()
}

// recipe returns a block of TOML from under a heading of the manual.
func (c *company) recipe(heading string, block int) string {
	manual := readText(c.t, filepath.Join(testenv.Root(), "docs", "rules.md"))
	section := firstGroup(c.t, `(?s)\n### `+heading+`\n(.*?)(?:\n### |$)`, manual)
	rules := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(section, -1)[block][1]
	return strings.ReplaceAll(rules, "example.org", c.domain)
}

func (c *company) writeRecipes(more ...string) {
	always := c.recipe("An archive and a ticket system", 0) + c.recipe("Voicemail", 0)
	c.writeText("cmmail.toml", c.written+always+strings.Join(more, ""))
}

// reloadRecipes has the running server take more recipes, in place of those of the last call.
func (c *company) reloadRecipes(more ...string) {
	before := c.countInLog("msg=reloaded")
	c.writeRecipes(more...)
	check(c.t, c.cmd.Process.Signal(syscall.SIGHUP))
	waitFor(c.t, "the reload", func() bool { return c.countInLog("msg=reloaded") > before })
}

// companyMail returns a mail with one attachment. Its subject finds it again.
func companyMail(from, subject, name string, content []byte, header ...string) string {
	id := strings.ReplaceAll(subject, " ", ".")
	header = append(header, "From: "+from, "To: list:;", "Subject: "+subject, "Message-ID: <"+id+"@client.test>",
		"Date: Wed, 20 Jan 2027 09:00:00 +0000", "MIME-Version: 1.0", "")
	body := testenv.Multipart("mixed", textPart("Here it is."), testenv.Attachment(name, content))
	return strings.Join(header, "\r\n") + body
}

// submitAs sends a mail after a login, and returns the reply.
func (c *company) submitAs(t *testing.T, user, mail string, to ...string) string {
	t.Helper()
	client := dialAndLogin(t, c.submission, user, "secret")
	defer client.conn.Close()
	client.envelope(user, to...)
	return client.data(mail)
}

// stranger is who sends the incoming mail.
const stranger = "x@elsewhere.test"

// fromOutside sends a mail to port 25 from a client that the company does not trust, and returns the reply.
func (c *company) fromOutside(t *testing.T, mail string, to ...string) string {
	t.Helper()
	client := dialFrom(t, "127.0.0.9", c.mx)
	defer client.conn.Close()
	client.expect("220")
	client.command("EHLO elsewhere.test", "250")
	client.envelope(stranger, to...)
	return client.data(mail)
}

// mailFor returns what an address has got with a subject, in a mailbox of the company or outside.
func (c *company) mailFor(addr, subject string) []message {
	all := slices.Concat(c.boxes.messages(addr, ""), c.world.to(addr))
	var found []message
	for _, msg := range all {
		header, _, _ := strings.Cut(strings.ReplaceAll(msg.data[:min(len(msg.data), 20_000)], "\r", ""), "\n\n")
		if strings.Contains(header, "\nSubject: "+subject) {
			msg.data = withCRLF(msg.data)
			found = append(found, msg)
		}
	}
	return found
}

// await returns the first mail for an address whose subject starts so.
func (c *company) await(t *testing.T, addr, subject string) message {
	t.Helper()
	var found []message
	waitFor(t, subject+" for "+addr, func() bool {
		found = c.mailFor(addr, subject)
		return len(found) > 0
	})
	return found[0]
}

// signingKey is the key of every DKIM signer but cmmta, under the selector "site".
var signingKey = sync.OnceValue(func() *rsa.PrivateKey {
	key, _ := rsa.GenerateKey(rand.Reader, 2048)
	return key
})

func signedBy(t *testing.T, domain, mail string) string {
	var signed strings.Builder
	options := &dkim.SignOptions{Domain: domain, Selector: "site", Signer: signingKey()}
	check(t, dkim.Sign(&signed, strings.NewReader(mail), options))
	return signed.String()
}

// wantSignedBy checks that a mail has a valid signature of a domain, made with signingKey.
func wantSignedBy(t *testing.T, domain string, msg message) {
	t.Helper()
	public, err := x509.MarshalPKIXPublicKey(signingKey().Public())
	check(t, err)
	lookUp := func(string) ([]string, error) {
		return []string{"v=DKIM1; k=rsa; p=" + base64.StdEncoding.EncodeToString(public)}, nil
	}
	results, err := dkim.VerifyWithOptions(strings.NewReader(msg.data), &dkim.VerifyOptions{LookupTXT: lookUp})
	check(t, err)
	if !slices.ContainsFunc(results, func(v *dkim.Verification) bool { return v.Err == nil && v.Domain == domain }) {
		t.Errorf("no valid signature of %s in:\n%.3000s", domain, msg.data)
	}
}

// wantAsSent checks that a mail is what was sent, below the fields that servers have added.
func wantAsSent(t *testing.T, msg message, sent string) {
	t.Helper()
	if !strings.HasSuffix(msg.data, "\r\n"+sent) {
		t.Errorf("not the original:\n%.4000s", msg.data)
	}
}

func wantNoneOf(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in:\n%.5000s", part, text)
		}
	}
}
