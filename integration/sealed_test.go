package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestSealedMailOpensOnlyForItsRecipients(t *testing.T) {
	t.Parallel()
	aware := newSink(t, "CMAWARE")
	bob := newGnuPG(t, "b@plain.test", "future-default")
	carol := newOpenSSL(t, "C@aware.test")
	s := startMediaSystem(t, "media.min_size = '1MB'", negotiate, routeTo("aware.test", aware.addr))

	wantContains(t, s.cmstore("key", "import", bob.public)+s.cmstore("key", "import", carol.public),
		"b@plain.test  OpenPGP", "c@aware.test  S/MIME")
	video := testenv.Read(t, numberedVideo(t, "160x90", 5))

	// The server stops before it has converted anything, and goes on from its queue.
	s.stop()
	s.hasFFmpeg = false
	s.relay.down()
	s.start()
	sealedBulk := mailWith(video, "CM-Access: Sealed", "CM-Delivery: bulk")
	id := s.send(sealedBulk, "b+tag@plain.test", "c@aware.test", "nokey@plain.test")
	s.kill()
	// The open file shows what stays on the disk of the queue entry after it has been removed.
	entry, err := os.Open(s.path("data/queue/" + id + ".age"))
	check(t, err)
	defer entry.Close()
	s.hasFFmpeg = true
	s.relay.up()
	s.start()

	inside := []message{bob.open(s.relay.wait("b+tag@plain.test")), carol.open(aware.wait("c@aware.test"))}
	wantContains(t, s.relay.wait("a@sender.test").data, "rfc822; nokey@plain.test", "Status: 5.7.1", "no usable key")
	s.drain()
	if len(s.relay.to("nokey@plain.test")) > 0 || len(s.files("media")) != 1 || inside[0].link(t) == inside[1].link(t) {
		t.Errorf("the media is in %v", s.files("media"))
	}

	s.stop()
	left, _ := io.ReadAll(entry)
	if s.countDecryptable() > 0 || bytes.Contains(left, []byte("X25519")) {
		t.Error("the disk and the server key open sealed media")
	}

	s.start()
	for _, msg := range inside {
		link := msg.link(t)
		wantContains(t, msg.data, "Link-Expiration: <"+link+">", "See the clip")
		wantContains(t, get(t, link+"/info.json").body, `"ready":true`, `"access":"sealed"`)
		wantFile(t, link, video)
		if strings.Contains(msg.data, "image/jpeg") {
			t.Error("there is a poster")
		}
		for _, file := range append(s.files(""), s.path("log")) {
			if bytes.Contains(testenv.Read(t, file), []byte(path.Base(link))) {
				t.Errorf("%s has a token", file)
			}
		}
	}

	link := inside[0].link(t)
	sending := s.list()[0].ID
	wantContains(t, s.cmstoreFails("export", sending, "-")+s.cmstoreFails("link", sending), "it is sealed")

	s.cmstore("reconvert", sending) // The server converts again when a viewer's link gives it the key.
	played := playInFFmpeg(t, "", link+"/v180/index.m3u8", "")
	if played.frames != 50 || get(t, link+"/original", "Range", "bytes=9000-9099").body != string(video[9000:9100]) {
		t.Errorf("it plays %+v, or does not seek", played)
	}

	s.send(mailWith(video, "CM-Access: recipient"), "d@plain.test")
	s.drain()
	if len(s.files("media")) != 2 || s.countDecryptable() == 0 {
		t.Error("an unsealed copy shares the media, or the search finds nothing")
	}
	wantContains(t, s.cmstore("check"), "is sound")
}

func TestDefaultsSealOnlyMediaAndOnlyForWhomTheyName(t *testing.T) {
	t.Parallel()
	bob := newGnuPG(t, "b@bank.test", "default")
	s := newSystem(t, "access.domains = {'Bank.test' = 'sealed'}", "access.owners = {'boss@sender.test' = 'recipient'}")
	s.cmstore("key", "import", bob.public) // before the first start
	s.start()

	s.send(mailWith(clip), "c@plain.test", "b@bank.test")
	wantFile(t, bob.open(s.relay.wait("b@bank.test")).link(t), clip)
	wantFile(t, s.relay.wait("c@plain.test").link(t), clip)
	s.drain()
	if len(s.files("media")) != 2 || s.countDecryptable() != 1 {
		t.Errorf("of %v, the server key opens %d", s.files("media"), s.countDecryptable())
	}

	signed := func(part string) string {
		return "From: a@sender.test\r\n" + testenv.Multipart("signed", testenv.Multipart("mixed", "\r\nHello", part),
			"Content-Type: application/pgp-signature\r\n\r\nsig")
	}
	for i, mail := range []string{
		plainMail,
		signed("\r\nAgain"),
		testenv.Multipart("mixed", mmsPart("video/mp2t", "a.ts", []byte("let a = 1;\n"))),
	} {
		to := fmt.Sprint(i, "@bank.test")
		s.send(mail, to)
		if s.relay.wait(to).withoutReceived() != mail {
			t.Errorf("mail without media was changed:\n%s", mail)
		}
	}

	s.send("CM-Access: sealed\r\n"+plainMail, "b+text@bank.test")
	wantContains(t, bob.open(s.relay.wait("b+text@bank.test")).data, "\r\n\r\nJust text.\r\n")
	s.send(mailWith(clip, "CM-Access: anyone"), "open@bank.test")
	wantFile(t, s.relay.wait("open@bank.test").link(t), clip)
	wantContains(t, sendMail(t, s.filter, "boss@sender.test", mailWith(clip), "e@plain.test"), "250")

	wantStatus(t, s.relay.wait("e@plain.test").link(t)+"/original", http.StatusForbidden)

	// Mail that may hold media which cannot be sealed is refused.
	mixed := func(parts ...string) string { return testenv.Multipart("mixed", parts...) }
	attachment := testenv.Attachment("clip.wav", clip)
	damaged := attachment[:len(attachment)-100] + "*!" + attachment[len(attachment)-99:]
	for _, c := range []struct{ mail, why string }{
		{mail: signed(attachment), why: "it is signed"},
		{mail: mixed(mmsPart("audio/basic", "voicemail", []byte(".snd\x00\x00\x00\x18"))), why: "does not know"},
		{mail: mixed(testenv.Attachment("old.flv", []byte("FLV\x01\x05\x00"))), why: "does not know"},
		{mail: mixed("\r\nHello") + attachment + "\r\n", why: "outside its parts"},
		{mail: mixed("Content-Type: application/ms-tnef\r\n\r\nx"), why: "application/ms-tnef"},
		{mail: "CM-Access: sealed\r\n" + testenv.Multipart("encrypted", "\r\nx"), why: "encrypted already"},
		{mail: mixed(damaged), why: "damaged"},
		{mail: mixed("\r\n-----BEGIN PGP SIGNED MESSAGE-----\r\n", attachment), why: "inline OpenPGP"},
	} {
		reply := sendMail(t, s.filter, "a@sender.test", c.mail, "b@bank.test")
		wantContains(t, reply, "554 5.7.1", "cannot be protected", c.why)
	}
	reply := sendMail(t, s.filter, "x@far.test", mailWith(clip, "CM-Access: sealed"), "b@bank.test")
	wantContains(t, reply, "554 5.7.1", "not from one of")
}

func TestSealedCopiesAndTheQuota(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '300KB'", "access.domains = {'bank.test' = 'sealed'}")
	s.cmstore("key", "import", newOpenSSL(t, "b@bank.test").public)
	reply := sendMail(t, s.filter, "a@sender.test", mailWith(clip), "b@bank.test", "c@plain.test")
	wantContains(t, reply, "552", "400 KB")

	for _, to := range []string{"c@plain.test", "b@bank.test", "b@bank.test", "c@plain.test"} {
		s.send(mailWith(clip, "CM-Expires: 0s"), to) // It fits only if the copy before it is evicted.
		s.drain()
		waitFor(t, "its hold to end", func() bool { return strings.Contains(s.cmstore("gc", "--dry-run"), "clip.wav") })
	}
}
