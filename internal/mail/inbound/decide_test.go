package inbound

import (
	"fmt"
	"io"
	"path"
	"strings"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/quote"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

const (
	keepAll    = "rule = [{attachments = 'keep'}]"
	aJournal   = "{to = ['journal@*'], attachments = 'keep', hidden = true}"
	receivedBy = "by mail.sender.test (cmmail)"
)

var twoClips = testenv.Multipart("mixed", plainBody,
	testenv.Attachment("short.wav", testenv.WAV(3000, 1)), testenv.Attachment("long.wav", testenv.WAV(9000, 2)))

func envelopeOf(from string, to ...string) esmtp.Envelope {
	env := esmtp.Envelope{From: from}
	for _, address := range to {
		env.Recipients = append(env.Recipients, esmtp.Recipient{Address: address})
	}
	return env
}

// take hands in a message of one kind as if by SMTP, and returns its entry as the queue has it, or else the reply.
func (s *site) take(t testing.TB, k kind, message string, to ...string) (*queue.Entry, string) {
	t.Helper()
	req, err := readRequest(k, envelopeOf(user, to...), strings.NewReader(message), rewrite.Unmetered)
	testenv.Check(t, err)
	req.bySMTP = true
	var id string
	if k == outgoing {
		id, err = s.acceptOutgoing(req, user)
	} else {
		id, err = s.accept(req)
	}
	if err != nil {
		return nil, asReply(err).Error()
	}
	entry, err := s.Spool.Queue.Open(id)
	testenv.Check(t, err)
	t.Cleanup(entry.Close)
	return entry, ""
}

// outcomes says for each recipient "original", or what becomes of each file: "link" or "attached".
func outcomes(env *queue.Envelope) string {
	var all []string
	for i := range env.Recipients {
		var words []string
		switch {
		case env.DecisionFor(i).Keeps():
			words = append(words, "original")
		case len(env.Files) == 0:
			words = append(words, "text")
		}
		for file := range env.Files {
			switch {
			case env.TokenFor(i, file) != "":
				words = append(words, "link")
			case !env.DecisionFor(i).Keeps():
				words = append(words, "attached")
			}
		}
		if env.Seals(i) {
			words = append(words, "sealed")
		}
		all = append(all, strings.Join(words, " "))
	}
	return strings.Join(all, ", ")
}

// original returns what a recipient who keeps gets, below our Received field.
func (s *site) original(t *testing.T, entry *queue.Entry) string {
	t.Helper()
	var written strings.Builder
	testenv.Check(t, entry.WriteOriginal(&written, func(file int) (io.ReadCloser, error) {
		return s.Store.OpenSending(entry.Files[file].Sending)
	}))
	if strings.Count(written.String(), receivedBy) != 1 || !strings.Contains(written.String(), entry.ID) {
		t.Errorf("it has not one Received field with its id:\n%.500s", written.String())
	}
	const linesOfReceived = 3
	return strings.SplitAfterN(written.String(), "\r\n", linesOfReceived+1)[linesOfReceived]
}

func (s *site) usage(t *testing.T) string {
	all, err := s.Store.Usage()
	testenv.Check(t, err)
	return fmt.Sprint(all)
}

func TestWhoGetsWhichFileAsALink(t *testing.T) {
	s := newSite(t, `rule = [`+aJournal+`,
		{to = ['keep@*'], attachments = 'keep'},
		{to = ['observe@*'], attachments = 'observe'},
		{to = ['large@*'], min_size = '5KB'},
		{to = ['huge@*'], min_size = '5MB'},
		{to = ['files@*'], other_files = '4KB', min_size = '5MB'},
		{to = ['private@*'], attachments = 'keep', access = 'sealed', min_size = '5MB'},
	]`)
	archive := testenv.Multipart("mixed", plainBody, testenv.Attachment("a.zip", make([]byte, 5000)))
	signed := testenv.Multipart("signed", mediaBody, plainBody)
	for _, c := range []struct {
		kind              kind
		message, to, want string
	}{
		{outgoing, twoClips, "b keep observe", "link link, original, original"},
		{outgoing, twoClips, "large huge b", "attached link, attached attached, link link"},
		{outgoing, twoClips, "large huge", "link, attached"},
		{outgoing, twoClips, "files b", "attached link, link link"},
		{outgoing, twoClips, "private journal large", "link link sealed, original, attached link"},
		{outgoing, "CM-Delivery: link\r\n" + twoClips, "keep", "original"},
		{outgoing, "CM-Access: sealed\r\n" + twoClips, "keep journal", "link link sealed, original"},
		{outgoing, "CM-Access: recipient\r\n" + twoClips, "observe", "link link"},
		{outgoing, "CM-Access: anyone\r\n" + twoClips, "private", "link link sealed"},
		{outgoing, "CM-Access: sealed\r\n" + plainBody, "keep journal", "text sealed, original"},
		{outgoing, "CM-Access: anyone\r\n" + plainBody, "private", "original"},
		{outgoing, plainBody, "private b", "original, text"},
		{outgoing, archive, "files b private", "link, attached, original"},
		{incoming, archive, "files", "text"},
		{incoming, twoClips, "b keep large private", "link link, original, attached link, link link sealed"},
		{incoming, signed, "private b", "text sealed, text"},
		{incoming, plainBody, "private", "original"},
		{untouched, twoClips, "observe private", "original, text"},
	} {
		var to []string
		for name := range strings.FieldsSeq(c.to) {
			to = append(to, name+"@sender.test")
		}
		entry, reply := s.take(t, c.kind, c.message, to...)
		if reply != "" {
			t.Errorf("%.30q to %s is refused: %s", c.message, c.to, reply)
			continue
		}
		if got := outcomes(&entry.Envelope); got != c.want {
			t.Errorf("%.30q of kind %d to %s: got %q, want %q", c.message, c.kind, c.to, got, c.want)
		}
	}
}

func TestEachRecipientsLinkHasItsOwnTerms(t *testing.T) {
	s := newSite(t, `store.lifetime = "10d"`, `rule = [
		{to = ['long@*'], lifetime = '400d'},
		{to = ['unseen@*'], statistics = false},
		{to = ['voice@*'], owner = 'recipient'},
		{to = ['hidden@*'], hidden = true},
	]`)
	to := strings.Fields("b@far.test c@far.test long@far.test unseen@far.test voice@sender.test hidden@sender.test")
	entry, _ := s.take(t, outgoing, "CM-Expires: 2d\r\n"+mediaBody, to...)
	sendings := map[string]bool{}
	for i, want := range []string{
		"{a@sender.test false false} 48h0m0s false false a@sender.test",
		"{a@sender.test false false} 48h0m0s false false a@sender.test",
		"{a@sender.test false false} 9600h0m0s true false a@sender.test",
		"{a@sender.test false false} 48h0m0s false true a@sender.test",
		"{voice@sender.test true false} 0s false false a@sender.test",
		"{hidden@sender.test true false} 0s false false ",
	} {
		link, err := s.Store.Resolve(entry.Tokens[i][0])
		testenv.Check(t, err)
		sending := link.Sending
		sendings[sending.ID] = true
		lifetime := max(0, sending.Expires.Sub(entry.Arrived)).Round(time.Hour)
		got := fmt.Sprintf("%v %v %t %t %s",
			sending.Account, lifetime, sending.FixedExpiry, sending.NoStatistics, sending.ReplyTo)
		if got != want || !sending.Expires.Equal(entry.DecisionFor(i).Expires) {
			t.Errorf("%s: got %q, want %q", to[i], got, want)
		}
	}
	if len(sendings) != len(to)-1 {
		t.Errorf("%d sendings, although just two recipients share their terms", len(sendings))
	}
}

func TestAKeptCopyIsTheMailAsItWasSent(t *testing.T) {
	s := newSite(t, `rule = [{to = ['keep@*'], attachments = 'keep'}]`)
	message := "CM-Forward: reliable\r\nBcc: x@far.test\r\nSubject: \xff\r\nCM-Expires: 3d\r\n" + twoClips
	for _, to := range [][]string{{"keep@far.test"}, {"keep@far.test", "b@far.test"}} {
		entry, _ := s.take(t, outgoing, message, to...)
		if got := s.original(t, entry); got != message {
			t.Errorf("to %v: got\n%.300s", to, got)
		}
		header, err := entry.Header()
		testenv.Check(t, err)
		if len(to) > 1 && header.Get("Bcc")+header.Get("CM-Expires") != "" {
			t.Errorf("the others get\n%s", header)
		}
	}
}

func TestMailThatAllKeepNeedsNoStore(t *testing.T) {
	s := newSite(t, keepAll, `store.quota = "1KB"`, `access.domains."bank.test" = "sealed"`)
	s.Store = nil
	s.Spool.Store = nil
	for to, message := range map[string]string{
		"b@far.test":  "Subject: Fwd: Trip\r\nCM-Delivery: pigeon\r\n" + twoClips,
		"b@bank.test": "CM-Forward: reliable\r\n" + plainBody,
	} {
		entry, reply := s.take(t, outgoing, message, to)
		if reply != "" || len(entry.Files) > 0 || entry.Pending != nil || s.original(t, entry) != message {
			t.Errorf("to %s: got %+v, %s", to, entry, reply)
		}
	}

	entry, _ := s.take(t, outgoing, "Content-Transfer-Encoding: binary\r\n\r\n\x00\n\x01", "b@far.test")
	if !entry.Layout.Binary {
		t.Error("the line ends of binary content would be corrected")
	}
}

func TestAPrivateLinkOutranksKeep(t *testing.T) {
	s := newSite(t, `rule = [`+aJournal+`, {attachments = 'keep'}]`)
	sealed := s.linkWith(t, "sealed")
	restricted := s.linkWith(t, "recipient")
	withText := func(subject, text string) string {
		recording := testenv.Attachment("answer.wav", testenv.WAV(3000, 3))
		return "Subject: " + subject + "\r\n" + testenv.Multipart("mixed", plainBody+text, recording)
	}
	for _, c := range []struct {
		message, want string
		privacy       storage.Privacy
	}{
		{withText("Re: Trip", "> "+sealed), "link sealed, original", storage.Sealed},
		{withText("Re: Trip", restricted+"#t=1,2"), "link, original", storage.ForRecipient},
		{withText("Re: Trip", "> "+restricted), "original, original", storage.ForAnyone},
		{withText("Fwd: Trip", sealed), "original, original", storage.ForAnyone},
	} {
		entry, reply := s.take(t, outgoing, c.message, "b@far.test", "journal@sender.test")
		if reply != "" {
			t.Fatal(reply)
		}
		if got := outcomes(&entry.Envelope); got != c.want || entry.PrivacyOf(0) != c.privacy {
			t.Errorf("%.150q: got %q, and the privacy %q", c.message, got, entry.PrivacyOf(0))
		}
		if s.original(t, entry) != c.message {
			t.Errorf("%.150q: the journal's copy was changed", c.message)
		}
	}
	queued, drafts, err := s.Spool.Queue.Recover()
	if err != nil || len(drafts) > 0 {
		t.Errorf("the drafts %v are left beside %v: %v", drafts, queued, err)
	}
}

func TestAHiddenRecipientWhoGetsLinksStopsNoQuote(t *testing.T) {
	s := newSite(t, `rule = [{to = ['hidden@*'], hidden = true, access = 'sealed'}]`)
	url := s.linkWith(t, "recipient")
	quoted, err := s.Store.Resolve(crypto.Token(path.Base(url)))
	testenv.Check(t, err)
	recording := testenv.Attachment("answer.wav", testenv.WAV(3000, 3))
	message := testenv.Multipart("mixed", plainBody+url+"#t=1,2", recording)
	entry, reply := s.take(t, outgoing, message, "hidden@far.test", "b@far.test")
	if reply != "" {
		t.Fatal(reply)
	}

	testenv.Check(t, quote.MakeReply(s.Store, &entry.Envelope, 0, []storage.Clip{{Link: quoted, Begin: 1, End: 2}}))
	for i, isVisible := range []bool{false, true} {
		link, err := s.Store.Resolve(entry.Tokens[i][0])
		testenv.Check(t, err)
		if link.Sending.IsReply() != isVisible || link.Sending.RemindAt.IsZero() == isVisible {
			t.Errorf("only the visible recipient is to have quotes and a reminder, and %d has %+v", i, link.Sending)
		}
	}
}

func TestWhoIsRefusedForPrivacy(t *testing.T) {
	s := newSite(t, `rule = [`+aJournal+`,
		{to = ['hidden@*'], hidden = true, access = 'sealed'},
		{to = ['keep@*'], attachments = 'keep', access = 'recipient'},
	]`)
	signed := testenv.Multipart("signed", mediaBody, plainBody)
	const refused = "554 5.7.1 The message was not sent, because it cannot be protected as "
	for _, c := range []struct{ header, to, want string }{
		{"CM-Access: sealed", "journal@sender.test", ""},
		{"Subject: x", "hidden@sender.test", ""},
		{"CM-Access: sealed", "b@far.test", refused + "CM-Access"},
		{"Subject: x", "keep@far.test", refused + "this server"},
	} {
		_, reply := s.take(t, outgoing, c.header+"\r\n"+signed, c.to, "journal@far.test")
		if !strings.HasPrefix(reply, c.want) || (c.want == "") != (reply == "") {
			t.Errorf("%+v: got %q", c, reply)
		}
	}
}

func TestWhoseLackOfRoomStopsAMail(t *testing.T) {
	s := newSite(t, `store.quota = "2KB"`, `incoming.quota = "2KB"`, `rule = [`+aJournal+`,
		{to = ['voice@*', 'private@*'], owner = 'recipient'},
		{to = ['private@*', 'hidden@*'], access = 'sealed'},
		{to = ['hidden@*'], hidden = true},
	]`)
	for _, c := range []struct {
		kind             kind
		header, to, want string
	}{
		{outgoing, "", "b@far.test", "552 5.2.3 The media (3.0 KB) is larger than the whole quota of a@sender.test"},
		{outgoing, "CM-Delivery: bulk\r\n", "b@far.test", "attached, original"},
		{outgoing, "", "voice@sender.test", "attached, original"},
		{outgoing, "", "hidden@sender.test", "attached sealed, original"},
		{outgoing, "", "private@sender.test", "552 5.2.3 The media (3.0 KB) is private"},
		{incoming, "", "private@sender.test", "attached sealed, original"},
	} {
		entry, got := s.take(t, c.kind, c.header+mediaBody, c.to, "journal@sender.test")
		if entry != nil {
			got = outcomes(&entry.Envelope)
			if s.original(t, entry) != c.header+mediaBody {
				t.Errorf("%+v: the file cannot be read back", c)
			}
		}
		if !strings.HasPrefix(got, c.want) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
	if got := s.usage(t); got != "[]" {
		t.Errorf("charged: %s", got)
	}
}

func (s *site) upload(t *testing.T, n byte) storage.File {
	upload, err := s.Store.NewUpload()
	testenv.Check(t, err)
	t.Cleanup(upload.Discard)
	upload.Write(testenv.WAV(500, n))
	testenv.Check(t, upload.Close())
	return storage.File{Upload: upload, Name: "new.wav", Type: "audio/wav"}
}

func TestRulesHoldForMailThatWeWrite(t *testing.T) {
	s := newSite(t, `rule = [
		{to = ['keep@*'], attachments = 'keep'},
		{to = ['large@*'], min_size = '5KB'},
		{from = ['member@far.test'], direction = 'incoming', lifetime = '1h', access = 'recipient'},
	]`)
	last := func() *queue.Envelope { return s.accepted[len(s.accepted)-1] }

	to := []string{"b@far.test", "keep@far.test", "large@far.test"}
	_, err := s.Send(FileMail{From: user, To: to, Expires: "2d", File: s.upload(t, 1)})
	testenv.Check(t, err)
	if got := outcomes(last()); got != "link, original, attached" {
		t.Errorf("new mail: %s", got)
	}

	testenv.Check(t, s.GiveCopy(prefetch.Job{Owner: "keep@sender.test"}, s.upload(t, 2)))
	if got := outcomes(last()); got != "original" || len(last().Files) != 1 {
		t.Errorf("a copy: %s", got)
	}

	download := s.upload(t, 4)
	download.Type = sniff.OtherType
	testenv.Check(t, s.GiveCopy(prefetch.Job{Owner: user}, download))
	if got := outcomes(last()); got != "link" {
		t.Errorf("a copy of a download: %s", got)
	}

	sent := storage.Sending{Account: storage.Account{Owner: user}, ReplyTo: user, Name: "clip.wav"}
	link := &storage.Link{Sending: sent, Recipient: "member@far.test", WrittenAs: "team@far.test"}
	testenv.Check(t, s.Reply(t.Context(), link, s.upload(t, 3), nil, "Yes"))
	answer, err := s.Store.Resolve(last().Tokens[0][0])
	testenv.Check(t, err)
	got := answer.Sending
	if !got.Replies || !got.FixedExpiry || got.Privacy != storage.ForRecipient || got.From != "team@far.test" {
		t.Errorf("a reply: %+v", got)
	}
}

func TestOnlyTheSendersOpenLinksAreWatchedInSent(t *testing.T) {
	own := storage.Share{Account: storage.Account{Owner: user}}
	received := storage.Share{Account: storage.Account{Owner: user, Received: true}, Privacy: storage.Sealed}
	private := storage.Share{Account: own.Account, Privacy: storage.ForRecipient}
	for want, shares := range map[string][]storage.Share{
		"[1 0 1 0]": {own, received, own, {}},
		"[0 0]":     {own, private},
		"[0]":       {{}},
	} {
		watchSentCopy(shares, user, "<id@sender.test>")
		var holds []int
		for _, share := range shares {
			holds = append(holds, len(share.Keepers))
		}
		if fmt.Sprint(holds) != want {
			t.Errorf("got %v, want %s", holds, want)
		}
	}
}

func TestALinkRemembersTheAddressThatTheSenderWrote(t *testing.T) {
	s := newSite(t)
	env := esmtp.Envelope{From: user, Recipients: []esmtp.Recipient{
		{Address: "b@far.test", Original: "team@far.test"},
		{Address: "c@far.test", Original: "team@far.test"},
		{Address: "c@far.test", Original: "C@far.test"},
		{Address: "d@far.test", Original: "<script>@far.test"},
		{Address: "e@far.test"},
	}}
	_, err := filter{acceptor: s.Acceptor, turns: newTurns()}.Message(
		t.Context(), esmtp.Peer{}, &env, strings.NewReader(mediaBody))
	testenv.Check(t, err)
	entry, err := s.Store.Entry(s.accepted[0].Files[0].Sending)
	testenv.Check(t, err)
	var got []string
	for _, link := range entry.Links {
		got = append(got, link.WrittenAs)
	}
	if fmt.Sprintf("%q", got) != `["team@far.test" "" "" ""]` {
		t.Errorf("got %q", got)
	}
}
