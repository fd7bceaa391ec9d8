package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

const coveredFields = "From: Alice <a@sender.test>\r\nTo: b@plain.test\r\nCc: c@plain.test\r\n" +
	"Subject: Contract\r\nDate: Wed, 20 Jan 2027 09:00:00 +0000\r\nMessage-ID: <2@sender.test>\r\n" +
	"In-Reply-To: <1@plain.test>\r\nReferences: <1@plain.test>\r\n"

// A protection is a way to sign or encrypt a mail.
type protection struct {
	// apply returns the Content fields and the body of a mail that protects an entity.
	apply func(entity string) string
	// undo verifies or decrypts a whole mail, and returns what it protects.
	undo func(mail string) string
}

func withCRLF(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\n", "\r\n")
}

// pipeThrough returns what a program writes for an input. It fails the test if the program fails.
func pipeThrough(t *testing.T, input, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(testenv.Tool(t, program), args...)
	cmd.Stdin = strings.NewReader(input)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, &stderr)
	}
	return withCRLF(string(out))
}

func smimeProtections(t *testing.T) map[string]protection {
	cert := newOpenSSL(t, "a@sender.test").public
	key := filepath.Join(filepath.Dir(cert), "key.pem")
	cms := func(args ...string) func(string) string {
		return func(input string) string {
			return pipeThrough(t, input, "openssl", append([]string{"cms"}, args...)...)
		}
	}
	verify := cms("-verify", "-CAfile", cert)
	return map[string]protection{
		"detached": {apply: cms("-sign", "-signer", cert, "-inkey", key), undo: verify},
		"opaque":   {apply: cms("-sign", "-nodetach", "-signer", cert, "-inkey", key), undo: verify},
		"envelope": {apply: cms("-encrypt", "-aes256", cert), undo: cms("-decrypt", "-recip", cert, "-inkey", key)},
	}
}

func openPGPProtections(t *testing.T) map[string]protection {
	home := filepath.Dir(newGnuPG(t, "a@sender.test", "future-default").public)
	gpg := func(input string, args ...string) string {
		return pipeThrough(t, input, "gpg", append([]string{"--homedir", home, "--batch", "--armor"}, args...)...)
	}
	mimeSigned := protection{
		apply: func(entity string) string {
			signature := "Content-Type: application/pgp-signature\r\n\r\n" + gpg(entity, "--detach-sign")
			return testenv.Multipart("signed", entity, signature)
		},
		undo: func(mail string) string {
			parts := strings.Split(mail, "\r\n--signed\r\n")
			signature := filepath.Join(t.TempDir(), "signature.asc")
			check(t, os.WriteFile(signature, []byte(parts[2]), 0o600))
			gpg(parts[1], "--verify", signature, "-")
			return parts[1]
		},
	}
	withFooter := func(entity string) string {
		return testenv.Multipart("outer", mimeSigned.apply(entity), textPart("A footer"))
	}
	encrypt := func(entity string) string {
		control := "Content-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n"
		data := "Content-Type: application/octet-stream\r\n\r\n" + gpg(entity, "--encrypt", "-r", "a@sender.test")
		return testenv.Multipart("encrypted", control, data)
	}
	read := func(mail string) string { return gpg(mail, "--decrypt") }
	return map[string]protection{
		"pgp-mime":  mimeSigned,
		"footer":    {apply: withFooter, undo: mimeSigned.undo},
		"encrypted": {apply: encrypt, undo: read},
		"inline":    {apply: func(entity string) string { return textPart(gpg(entity, "--clearsign")) }, undo: read},
	}
}

func TestLargeSignedMailGoesUnderACoverAndStillVerifies(t *testing.T) {
	t.Parallel()
	s := startSystem(t, downloadsFrom50KB)
	file := testenv.Attachment("clip.wav", clip)
	entity := testenv.Multipart("mixed", textPart("Please sign"), file)

	for _, protections := range []map[string]protection{smimeProtections(t), openPGPProtections(t)} {
		for name, p := range protections {
			to := name + "@plain.test"
			mail := coveredFields + p.apply(entity)
			s.send("Bcc: secret@plain.test\r\n"+mail, to)
			cover := s.relay.wait(to)
			wantContains(t, cover.data, coveredFields)
			wantContains(t, cover.text(t), "signed or encrypted", "open it with your mail program", "Contract.eml")

			original := message{data: get(t, cover.link(t)+"/original").body}
			if original.withoutReceived() != mail || strings.Contains(cover.data, "secret@") {
				t.Errorf("%s: the download is not the mail, or the Bcc shows", name)
			}
			if !strings.Contains(p.undo(original.data), file) {
				t.Errorf("%s: the content is not what was protected", name)
			}
		}
	}
}

func TestCoverIsForEachRecipientAndOutlivesACrash(t *testing.T) {
	t.Parallel()
	s := startSystem(t, downloadsFrom50KB)
	mail := coveredFields + testenv.Multipart("signed", testenv.Attachment("clip.wav", clip), textPart("signature"))
	s.send(mail, "b@plain.test", "roomy@plain.test", "keeper@plain.test")
	s.relay.wait("b@plain.test").link(t)
	for _, to := range []string{"roomy@plain.test", "keeper@plain.test"} {
		if s.relay.wait(to).withoutReceived() != mail {
			t.Errorf("%s did not get the original", to)
		}
	}

	// Privacy outranks a higher threshold, because the mail has media inside.
	s.send("CM-Access: recipient\r\n"+mail, "private@plain.test", "roomy@plain.test")
	waitFor(t, "the private cover", func() bool { return len(s.relay.to("roomy@plain.test")) == 2 })
	private := s.relay.to("roomy@plain.test")[1]
	wantContains(t, private.text(t), "Only you can open it")
	if got := get(t, private.link(t)+"/original"); strings.Contains(got.body, "Contract") {
		t.Error("a private cover's file needs no code")
	}

	s.relay.down()
	s.send(mail, "late@plain.test")
	s.kill()
	s.relay.up()
	s.start()
	late := message{data: get(t, s.relay.wait("late@plain.test").link(t)+"/original").body}
	if late.withoutReceived() != mail {
		t.Error("after a crash, the link does not give the mail")
	}
	s.drain()
	s.cmstore("check")
}
