package rewrite

import (
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestLargeAttachedMessage(t *testing.T) {
	const subject = "Subject: Plans 1/2\r\n"
	half := testenv.Attachment("half.zip", large[:otherFiles/2])
	for name, c := range map[string]struct{ inner, want string }{
		"small":             {inner: subject + half},
		"with a large file": {inner: subject + testenv.Multipart("related", half, largePart), want: "a.zip"},
		"with a long text":  {inner: subject + entity("text/plain", table), want: "Plans 1-2.eml"},
		"many files":        {inner: subject + testenv.Multipart("related", half, audioPart, half), want: "Plans 1-2.eml"},
		"signed":            {inner: testenv.Multipart("signed", largePart, helloPart), want: "message.eml"},
		"nested":            {inner: entity("message/rfc822", entity("text/plain", table)), want: "message.eml"},
	} {
		for _, part := range []string{
			entity("message/rfc822", c.inner),
			encodedEntity("message/rfc822", "base64", inBase64([]byte(c.inner))),
		} {
			res := splitWith(t, mixed(helloPart, part), withFiles)
			if res.names() != c.want || res.layout.IsCover() {
				t.Fatalf("%s: took %q, want %q", name, res.names(), c.want)
			}
			isWhole := strings.HasSuffix(c.want, ".eml")
			if isWhole && (string(res.content(0)) != c.inner || len(res.base) > 1000 || !res.media[0].MayHoldMedia) {
				t.Errorf("%s: the message was not taken out as it is", name)
			}
		}
	}

	named := testenv.Attachment("Old.EML", []byte(entity("text/plain", table)))
	if res := splitWith(t, mixed(named), withFiles); res.names() != "Old.EML" {
		t.Errorf("took %q", res.names())
	}
}

const coveredHeader = "From: a@x.test\r\nTo: b@x.test\r\nCc: c@x.test\r\nSubject: Contract\r\n" +
	"Date: Wed, 20 Jan 2027 09:00:00 +0000\r\nMessage-ID: <1@x.test>\r\nIn-Reply-To: <0@x.test>\r\n"

var report = testenv.Multipart("report", helloPart, entity("message/rfc822", largePart))

func TestLargeSignedMailGetsACover(t *testing.T) {
	ciphertext := inBase64(large)
	signed := testenv.Multipart("signed", testenv.Multipart("related", audioPart, largePart), helloPart)
	clearSigned := entity("text/plain", "-----BEGIN PGP SIGNED MESSAGE-----\r\nHello")
	control := entity("application/pgp-encrypted; name=version", "Version: 1\r\n")
	huge := testenv.Attachment("a.zip", zipFile(maxInMemory))
	for name, content := range map[string]string{
		"detached":      signed,
		"opaque":        encodedEntity("application/pkcs7-mime; smime-type=signed-data", "base64", ciphertext),
		"enveloped":     encodedEntity("application/x-pkcs7-mime; smime-type=enveloped-data", "base64", ciphertext),
		"unlabelled":    testenv.Attachment("smime.p7m", large),
		"PGP/MIME":      testenv.Multipart("encrypted", control, largePart),
		"from Exchange": testenv.Multipart("mixed", control, largePart),
		"inline":        entity("text/plain", "-----BEGIN PGP MESSAGE-----\r\n\r\n"+ciphertext),
		"inline, files": testenv.Multipart("mixed", clearSigned, largePart, audioPart),
		"inline, last":  testenv.Multipart("mixed", huge, clearSigned),
		"with a footer": testenv.Multipart("mixed", signed, helloPart),
		"with a banner": testenv.Multipart("mixed", helloPart, audioPart, signed),
		"after a page":  testenv.Multipart("mixed", entity("text/plain", strings.Repeat(table, 10)), signed),
		"of a bounce":   testenv.Multipart("signed", entity("message/rfc822", report), helloPart),
		"past memory":   testenv.Multipart("signed", huge, helloPart),
	} {
		for _, thorough := range []bool{false, true} {
			opts := Options{MinSize: minSize, OtherFiles: otherFiles, Thorough: thorough, Texts: true}
			res := splitWith(t, "Bcc: secret@x.test\r\n"+coveredHeader+content, opts)
			if !res.layout.IsCover() || res.names() != "Contract.eml" || !res.media[0].MayHoldMedia {
				t.Fatalf("%s: took %q", name, res.names())
			}
			if res.original.Withheld != "" || res.original.Encrypted {
				t.Errorf("%s: privacy would be refused: %+v", name, res.original)
			}
			leaves := leavesOf(t, res.base)
			text := leaves[0].Content
			isCover := len(leaves) == 1 && strings.Contains(text, "signed or encrypted") && strings.Contains(text, firstURL)
			if !isCover || !strings.HasPrefix(res.base, coveredHeader) {
				t.Errorf("%s: got\n%.1000s", name, res.base)
			}
			if res.writeBase(t, res.keeping(res.links, 0)) != coveredHeader+content {
				t.Errorf("%s: a recipient who keeps the file does not get the original", name)
			}
		}
	}
}

func TestReportGetsNoCover(t *testing.T) {
	signed := testenv.Multipart("signed", report, helloPart)
	for name, raw := range map[string]string{
		"signed":         signed,
		"with a footer":  mixed(signed, helloPart),
		"of signed mail": testenv.Multipart("report", helloPart, testenv.Multipart("signed", largePart, helloPart)),
		"signed footer":  mixed(report, entity("text/plain", "-----BEGIN PGP SIGNED MESSAGE-----\r\nHello")),
		"receipt":        encodedEntity("application/pkcs7-mime; smime-type=signed-receipt", "base64", inBase64(large)),
	} {
		for _, thorough := range []bool{false, true} {
			if res := splitWith(t, raw, Options{OtherFiles: otherFiles, Thorough: thorough}); len(res.media) > 0 {
				t.Errorf("%s: took %q", name, res.names())
			}
		}
	}
}

func TestCoverTakesOnePass(t *testing.T) {
	raw := testenv.Multipart("signed", testenv.Attachment("a.zip", zipFile(maxInMemory)), helloPart)
	if res := splitWith(t, raw, withFiles); !res.layout.IsCover() || res.blobs != 1 {
		t.Errorf("made %d blobs", res.blobs)
	}
}

func TestSmallSignedMailAndTheSendersCopyGetNoCover(t *testing.T) {
	raw := coveredHeader + testenv.Multipart("signed", largePart, helloPart)
	size := int64(len(raw))
	if res := splitWith(t, raw, Options{OtherFiles: size}); !res.layout.IsCover() {
		t.Error("mail at the threshold got no cover")
	}
	for _, opts := range []Options{
		{OtherFiles: size + 1},
		{OtherFiles: size, KeepBcc: true},
		{OtherFiles: size, NoCover: true},
	} {
		if res := splitWith(t, raw, opts); len(res.media) > 0 {
			t.Errorf("%+v: took %q", opts, res.names())
		}
	}
}
