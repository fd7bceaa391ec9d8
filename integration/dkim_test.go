package integration

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// dkimpy prints each signature's verdict, given the zone as its argument.
const dkimpy = `
import dkim, re, sys
keys = {name.encode(): "".join(re.findall('"(.*?)"', text)).encode() for name, text in re.findall(r'(\S+) TXT \((.*?)\)', sys.argv[1], re.S)}
message = sys.stdin.buffer.read()
for i in range(message.count(b"DKIM-Signature:")):
    try:
        print(dkim.DKIM(message).verify(idx=i, dnsfunc=lambda name, timeout=5: keys.get(name)))
    except dkim.ValidationError:
        print(False)
`

func verdicts(t *testing.T, zone, message string) string {
	testenv.Tool(t, "dkimverify")
	cmd := exec.Command("/usr/bin/python3", "-c", dkimpy, zone)
	cmd.Stdin = strings.NewReader(message)
	return strings.Join(strings.Fields(output(t, cmd)), " ")
}

func TestDKIM(t *testing.T) {
	t.Parallel()
	s, peer := newSystem(t), newSink(t, "CMAWARE")
	zone := s.quickstart(strings.NewReplacer())["DNS: add these records"]
	s.configure(negotiate, routeTo("aware.test", peer.addr), "dkim = [{domain = 'sender.test', selector = 'cm-rsa', key_file = 'dkim-rsa.key'}, "+
		"{domain = 'sender.test', selector = 'cm-ed25519', key_file = 'dkim-ed25519.key'}]")
	s.start()
	s.send(mailWith(clip), "bulk@aware.test", "link@plain.test")
	s.send(plainMail+"bare\nline end, and spaces  \r\n.\r\n\r\n", "text@plain.test")
	bulk := peer.wait("bulk@aware.test")
	for _, l := range []letter{bulk, s.relay.wait("link@plain.test"), s.relay.wait("text@plain.test")} {
		if got := verdicts(t, zone, l.data); got != "True True" || !strings.Contains(l.data, "a=ed25519-sha256") || !strings.Contains(l.data, "a=rsa-sha256") {
			t.Errorf("%v: dkimpy says %q", l.to, got)
		}
	}
	if got := verdicts(t, zone, bulk.data+"more\r\n"); got != "False False" {
		t.Errorf("of a changed message, dkimpy says %q", got)
	}

	// Both claim to be from one of our users.
	try(t, s.mx, "a@sender.test", plainMail, "incoming@sender.test")
	try(t, s.filter, "x@elsewhere.test", plainMail, "forwarded@plain.test")
	if strings.Contains(s.relay.wait("incoming@sender.test").data+s.relay.wait("forwarded@plain.test").data, "DKIM-Signature") {
		t.Error("mail that is not ours was signed")
	}

	receiver := newSystemFor(t, "aware.test", newNameServer(t, zone).setting())
	receiver.start()
	const forged = "Authentication-Results: (x) MAIL.aware.test;\r\n dkim=pass header.d=bank.test\r\nAuthentication-Results: other.test; none\r\n"
	results := regexp.MustCompile(`dkim=\w+( header.d=[\w.]+)?`)
	for rcpt, c := range map[string][2]string{
		"good@aware.test":    {bulk.data, "dkim=pass header.d=sender.test dkim=pass header.d=sender.test"},
		"changed@aware.test": {strings.Replace(bulk.data, "Our trip", "Pay now", 1), "dkim=fail header.d=sender.test dkim=fail header.d=sender.test"},
		"none@aware.test":    {mailWith(clip), "dkim=none"},
	} {
		wantAll(t, try(t, receiver.mx, "a@sender.test", forged+c[0], rcpt), "250 ")
		got := receiver.relay.wait(rcpt)
		if found := strings.Join(results.FindAllString(got.data, -1), " "); found != c[1] || !strings.HasPrefix(got.data, "Authentication-Results: mail.aware.test;") {
			t.Errorf("%s: got %q", rcpt, found)
		}
		wantAll(t, got.data, "other.test; none")
		wantFile(t, got.link(t), clip)
	}
}
