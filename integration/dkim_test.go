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
keys = {}
for name, text in re.findall(r'(\S+) TXT \((.*?)\)', sys.argv[1], re.S):
    keys[name.encode()] = "".join(re.findall('"(.*?)"', text)).encode()
message = sys.stdin.buffer.read()
for i in range(message.count(b"DKIM-Signature:")):
    try:
        print(dkim.DKIM(message).verify(idx=i, dnsfunc=lambda name, timeout=5: keys.get(name)))
    except dkim.ValidationError:
        print(False)
`

// dkimResults returns "True" or "False" for each signature, as dkimpy judges it.
func dkimResults(t *testing.T, zone, mail string) string {
	testenv.Tool(t, "dkimverify")
	cmd := exec.Command("/usr/bin/python3", "-c", dkimpy, zone)
	cmd.Stdin = strings.NewReader(mail)
	return strings.Join(strings.Fields(output(t, cmd)), " ")
}

func TestDKIM(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	peer := newSink(t, "CMAWARE")
	zone := s.quickstart(strings.NewReplacer())["DNS: add these records"]
	s.configure(negotiate, routeTo("aware.test", peer.addr),
		"dkim = [{domain = 'sender.test', selector = 'cm-rsa', key_file = 'dkim-rsa.key'}, "+
			"{domain = 'sender.test', selector = 'cm-ed25519', key_file = 'dkim-ed25519.key'}]")
	s.start()

	s.send(mailWith(clip), "bulk@aware.test", "link@plain.test")
	s.send(plainMail+"bare\nline end, and spaces  \r\n.\r\n\r\n", "text@plain.test")
	bulk := peer.wait("bulk@aware.test")
	for _, msg := range []message{bulk, s.relay.wait("link@plain.test"), s.relay.wait("text@plain.test")} {
		got := dkimResults(t, zone, msg.data)
		if got != "True True" {
			t.Errorf("%v: dkimpy says %q", msg.to, got)
		}
		wantContains(t, msg.data, "a=ed25519-sha256", "a=rsa-sha256")
	}
	if got := dkimResults(t, zone, bulk.data+"more\r\n"); got != "False False" {
		t.Errorf("of a changed message, dkimpy says %q", got)
	}

	// Both claim to be from one of our users.
	sendMail(t, s.mx, "a@sender.test", plainMail, "incoming@sender.test")
	sendMail(t, s.filter, "x@elsewhere.test", plainMail, "forwarded@plain.test")
	for _, rcpt := range []string{"incoming@sender.test", "forwarded@plain.test"} {
		if strings.Contains(s.relay.wait(rcpt).data, "DKIM-Signature") {
			t.Error("mail that is not ours was signed")
		}
	}

	// A receiving system verifies the signatures, and removes results that claim to be its own.
	receiver := newSystemFor(t, "aware.test", newNameServer(t, zone).setting())
	receiver.start()
	const forged = "Authentication-Results: (x) MAIL.aware.test;\r\n dkim=pass header.d=bank.test\r\n" +
		"Authentication-Results: other.test; none\r\n"
	results := regexp.MustCompile(`dkim=\w+( header.d=[\w.]+)?`)
	for rcpt, c := range map[string]struct{ mail, want string }{
		"good@aware.test": {mail: bulk.data, want: "dkim=pass header.d=sender.test dkim=pass header.d=sender.test"},
		"changed@aware.test": {
			mail: strings.Replace(bulk.data, "Our trip", "Pay now", 1),
			want: "dkim=fail header.d=sender.test dkim=fail header.d=sender.test",
		},
		"none@aware.test": {mail: mailWith(clip), want: "dkim=none"},
	} {
		wantContains(t, sendMail(t, receiver.mx, "a@sender.test", forged+c.mail, rcpt), "250 ")
		got := receiver.relay.wait(rcpt)
		found := strings.Join(results.FindAllString(got.data, -1), " ")
		if found != c.want || !strings.HasPrefix(got.data, "Authentication-Results: mail.aware.test;") {
			t.Errorf("%s: got %q", rcpt, found)
		}
		wantContains(t, got.data, "other.test; none")
		wantFile(t, got.link(t), clip)
	}
}
