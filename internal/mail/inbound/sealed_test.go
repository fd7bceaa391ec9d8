package inbound

import (
	"errors"
	"strings"
	"testing"

	"cmmail/crypto"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// linkWith sends media with that CM-Access, and returns its link.
func (s *site) linkWith(t *testing.T, access string) string {
	env, _ := s.filter(t, user, "CM-Access: "+access+"\r\n"+mediaBody)
	return s.Config.PublicURL.Link(string(env.Tokens[0][0]))
}

func (s *site) unknownLinks(count int) string {
	var links strings.Builder
	for range count {
		links.WriteString(s.Config.PublicURL.Link(string(crypto.NewToken())) + "\r\n")
	}
	return links.String()
}

func TestASealedLinkSealsItsMailWhereverItStands(t *testing.T) {
	s := newSite(t)
	link := s.linkWith(t, "sealed")
	text := plainBody + link + "\r\n"
	attached := testenv.Multipart("mixed", plainBody, "Content-Type: message/rfc822\r\n\r\n"+text)
	for name, message := range map[string]string{
		"after much text":     plainBody + strings.Repeat("Some words.\r\n", 20_000) + link,
		"after many links":    plainBody + s.unknownLinks(2*maxRemembered+1) + link,
		"unreliable":          "CM-Forward: unreliable\r\n" + text,
		"reliable":            "CM-Forward: reliable\r\n" + text,
		"for anyone":          "CM-Access: anyone\r\n" + text,
		"attached to a reply": "Subject: Re: Trip\r\n" + attached,
		"signed":              testenv.Multipart("signed", text, plainBody),
		"Link-Expiration":     "Link-Expiration: <" + link + "> soon\r\n" + plainBody,
	} {
		if env, reply := s.filter(t, user, message); reply != "" || !env.Seals(0) {
			t.Errorf("%s: it is not sealed: %s", name, reply)
		}
	}
}

func TestASealedLinkThatCannotBeEncryptedIsRefused(t *testing.T) {
	s := newSite(t)
	link := s.linkWith(t, "sealed")
	for header, want := range map[string]string{
		"Subject: " + link:                      "Move the link into the text",
		"CM-Access: sealed\r\nX-Video: " + link: "Move the link into the text",
		"CM-Access: recipient":                  "has CM-Access: sealed",
	} {
		_, reply := s.filter(t, user, header+"\r\n"+plainBody+link)
		if !strings.HasPrefix(reply, "554 5.7.1") || !strings.Contains(reply, want) || strings.Contains(reply, link) {
			t.Errorf("%q: got %q", header, reply)
		}
	}
}

func TestADefaultForMediaDoesNotLetASealedLinkOut(t *testing.T) {
	s := newSite(t, `access.domains."far.test" = "sealed"`)
	if env, reply := s.filter(t, user, plainBody+s.linkWith(t, "sealed")); reply != "" || !env.Seals(0) {
		t.Errorf("it is not sealed: %s", reply)
	}
}

func TestMailWithALinkWaitsWhileTheStoreCannotBeAsked(t *testing.T) {
	s := newSite(t)
	link := s.linkWith(t, "sealed")
	testenv.Check(t, s.Store.Close())

	// Errors without a code are answered with 451.
	_, reply := s.filter(t, user, "CM-Forward: unreliable\r\n"+plainBody+link)
	if reply == "" || strings.HasPrefix(reply, "5") {
		t.Errorf("with a link: got %q", reply)
	}
	if _, reply := s.filter(t, user, plainBody+"https://shop.test/cm/offer"); reply != "" {
		t.Errorf("without one: got %q", reply)
	}
}

func TestMailThatWeWriteKeepsASealedLinkSecret(t *testing.T) {
	s := newSite(t)
	s.Keys.Store = s.Store
	link := s.linkWith(t, "sealed")

	upload, err := s.Store.NewUpload()
	testenv.Check(t, err)
	defer upload.Discard()
	upload.Write(testenv.WAV(3000, 2))
	testenv.Check(t, upload.Close())
	file := storage.File{Upload: upload, Name: "new.wav", Type: "audio/wav"}
	_, err = s.Send(FileMail{From: user, To: []string{"b@far.test"}, Text: "Compare " + link, File: file})
	if err != nil || !s.accepted[len(s.accepted)-1].Seals(0) {
		t.Errorf("new mail is not sealed: %v", err)
	}

	for _, privacy := range []storage.Privacy{storage.ForAnyone, storage.ForRecipient, storage.Sealed} {
		original := storage.Sending{Privacy: privacy, ReplyTo: user}
		_, err := s.replyPrivacy(t.Context(), original, "See "+link, false, false)
		if refused, ok := errors.AsType[*refusal.Error](err); !ok || refused.Reason != refusal.Privacy {
			t.Errorf("a reply to %q, whose sender has no key: got %v", privacy, err)
		}
	}
}
