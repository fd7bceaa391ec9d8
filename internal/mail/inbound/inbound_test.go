package inbound

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/mail/notify"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/mail/spool"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

const user = "a@sender.test"

var (
	plainBody = "Content-Type: text/plain\r\n\r\nHello\r\n"
	mediaBody = testenv.Multipart("mixed", plainBody, testenv.Attachment("clip.wav", testenv.WAV(3000, 1)))
)

// A site is an acceptor that keeps the envelopes that it has accepted.
type site struct {
	*Acceptor
	accepted []*queue.Envelope
}

func newSite(t testing.TB, settings ...string) *site {
	cfg := testconfig.Load(t, append(settings, `media.min_size = "1KB"`)...)
	store := teststore.Open(t).Store
	q, err := queue.Open(t.TempDir(), store.Key())
	testenv.Check(t, err)
	log := slog.New(slog.DiscardHandler)
	s := &site{Acceptor: &Acceptor{
		Config:   cfg,
		Store:    store,
		Spool:    &spool.Spool{Queue: q, Store: store, Log: log},
		Source:   forward.NewSource(store, cfg.PublicURL.String(), nil, 0),
		Signer:   &dkim.Signer{},
		Composer: compose.Composer{Config: cfg},
		Log:      log,
	}}
	s.Notifier = &notify.Notifier{Config: cfg, Store: store, Queue: q, Composer: s.Composer, Post: s.Post}
	s.Accepted = func(_ string, env *queue.Envelope) { s.accepted = append(s.accepted, env) }
	return s
}

// filter hands in a message as Postfix would, and returns its envelope, or else the reply.
func (s *site) filter(t *testing.T, from, message string) (*queue.Envelope, string) {
	env := &esmtp.Envelope{From: from, Recipients: []esmtp.Recipient{{Address: "b@far.test"}}}
	handler := withReplies{filter{acceptor: s.Acceptor, turns: newTurns()}}
	_, err := handler.Message(t.Context(), esmtp.Peer{}, env, strings.NewReader(message))
	if err != nil {
		return nil, err.Error()
	}
	return s.accepted[len(s.accepted)-1], ""
}

func TestWhatIsRefusedAndHow(t *testing.T) {
	s := newSite(t, `store.quota = "2KB"`)
	for _, c := range []struct{ from, message, want string }{
		{user, "CM-Delivery: pigeon\r\n" + plainBody, `554 5.6.0 CM-Delivery: "pigeon" is not known. Write one of: link`},
		{user, "CM-Access: sealed\r\nCM-Access: x\r\n" + plainBody, `554 5.6.0 CM-Access: "x" is not known`},
		{user, "CM-Expires: 2001-01-01\r\n" + plainBody, `554 5.6.0 CM-Expires: "2001-01-01" is in the past`},
		{user, strings.Repeat("Received: x\r\n", maxHops) + plainBody, "554 5.4.6 Mail loop"},
		{user, mediaBody, "552 5.2.3 The media (3.0 KB) is larger than the whole quota"},
		{"x@far.test", "CM-Access: sealed\r\n" + plainBody, "554 5.7.1 The message was not sent"},
	} {
		if _, reply := s.filter(t, c.from, c.message); !strings.HasPrefix(reply, c.want) {
			t.Errorf("got %q, want %q", reply, c.want)
		}
	}
	if ids, _ := s.Spool.Queue.IDs(); len(ids) > 0 {
		t.Errorf("%d refused messages are queued", len(ids))
	}
}

func TestEveryErrorHasItsReply(t *testing.T) {
	for reason := refusal.Invalid; reason <= refusal.QuotaFull; reason++ {
		reply, ok := errors.AsType[*esmtp.Error](asReply(refusal.Errorf(reason, "why")))
		if !ok || reply.Text != "why" || esmtp.IsPermanent(reply) != (reason != refusal.QuotaFull) {
			t.Errorf("reason %d gives %v", reason, reply)
		}
	}
	for cause, want := range map[error]string{storage.ErrUnavailable: "451 4.3.0", storage.ErrDiskFull: "452 4.3.1"} {
		if got := asReply(fmt.Errorf("storing: %w", cause)).Error(); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}

func TestCallersOtherThanSMTPGetNoSMTPCodes(t *testing.T) {
	s := newSite(t)
	for reason, mail := range map[refusal.Reason]FileMail{
		refusal.TooManyRecipients: {From: user},
		refusal.BadAddress:        {From: user, To: []string{"bob"}},
		refusal.Invalid:           {From: user, To: []string{"b@far.test"}, Expires: "soon"},
	} {
		_, err := s.Send(mail)
		refused, ok := errors.AsType[*refusal.Error](err)
		if _, isReply := errors.AsType[*esmtp.Error](err); isReply || !ok || refused.Reason != reason {
			t.Errorf("%+v gives %#v", mail, err)
		}
	}
}

func TestWhoseMailIsOpened(t *testing.T) {
	s := newSite(t)
	for from, want := range map[string]int{user: 1, "x@far.test": 0, "": 0} {
		if env, reply := s.filter(t, from, mediaBody); reply != "" || len(env.Files) != want {
			t.Errorf("from <%s>: got %+v, %s", from, env, reply)
		}
	}
}

func TestWhenLinksExpire(t *testing.T) {
	s := newSite(t, `store.lifetime = "10d"`, `store.max_lifetime = "20d"`)
	for field, days := range map[string]int{"To: b@far.test": 10, "CM-Expires: 3d": 3, "CM-Expires: 99d": 20} {
		env, _ := s.filter(t, user, field+"\r\n"+mediaBody)
		if got := env.DecisionFor(0).Expires.Sub(env.Arrived).Round(time.Hour); got != time.Duration(days)*24*time.Hour {
			t.Errorf("with %s they last %s", field, got)
		}
	}
}

func TestWhichMailHasItsLinksCopied(t *testing.T) {
	s := newSite(t, `store.lifetime = "10d"`)
	for header, want := range map[string]forward.Mode{
		"Subject: Hello":                             "",
		"Subject: Fwd: Hello":                        forward.Auto,
		"Subject: Hello\r\nCM-Forward: Reliable":     forward.Reliable,
		"Subject: Fwd: Hi\r\nCM-Forward: unreliable": "",
	} {
		env, _ := s.filter(t, user, header+"\r\n"+plainBody)
		if want == "" && env.Pending == nil {
			continue
		}
		if env.Pending == nil || env.Pending.Mode != want || env.Pending.Lifetime != 240*time.Hour {
			t.Errorf("%q: got %+v", header, env.Pending)
		}
	}
}

func TestAReplyIsAsPrivateAsTheLinkInIt(t *testing.T) {
	s := newSite(t)
	for _, c := range []struct {
		subject, link string
		want          storage.Privacy
	}{
		{"Re: Trip", s.linkWith(t, "sealed"), storage.Sealed},
		{"Fwd: Trip", s.linkWith(t, "sealed"), storage.ForAnyone},
		{"Re: Trip", s.linkWith(t, "recipient"), storage.ForAnyone},
	} {
		env, reply := s.filter(t, user, "Subject: "+c.subject+"\r\n"+plainBody+"> "+c.link+"\r\n")
		if reply != "" || env.PrivacyOf(0) != c.want || env.ForMediaOnly {
			t.Errorf("%+v: got %+v, %s", c, env, reply)
		}
	}
}

func TestWhatCannotBeProtected(t *testing.T) {
	for name, c := range map[string]struct {
		layout            rewrite.Layout
		required, refused bool
	}{
		"nothing is left inside":       {rewrite.Layout{}, true, false},
		"media is left inside":         {rewrite.Layout{Withheld: "it is signed"}, false, true},
		"encrypted, and it is asked":   {rewrite.Layout{Encrypted: true}, true, true},
		"encrypted, and it is default": {rewrite.Layout{Encrypted: true}, false, false},
	} {
		env := &queue.Envelope{Layout: &c.layout, Decisions: []policy.Decision{{Privacy: storage.Sealed}}}
		req := &request{kind: outgoing, envelope: env}
		if c.required {
			req.asked.Privacy = storage.Sealed
		}
		if err := req.checkProtectable(true); (err != nil) != c.refused {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAUserMaySendOnlyAsThemselves(t *testing.T) {
	for field, allowed := range map[string]bool{
		"From: Alice <A+tag@sender.test>":            true,
		"From: Smith, Alice <a@sender.test>":         true,
		"Subject: no author":                         true,
		"From: boss@sender.test":                     false,
		"From: a@sender.test, boss@sender.test":      false,
		"From: a@sender.test\r\nSender: b@far.test":  false,
		"From: a@sender.test\r\nFrom: b@sender.test": false,
		"From: Alice": false,
	} {
		message, err := rewrite.Read(strings.NewReader(field+"\r\n\r\n"), 1000)
		testenv.Check(t, err)
		if err := checkAuthor(message.Header, user); (err == nil) != allowed {
			t.Errorf("%q: got %v", field, err)
		}
	}
}

func TestWhichRecipientsTheMXTakes(t *testing.T) {
	cfg := testconfig.Load(t, `incoming.max_size = "1MB"`, `incoming.allow."vip@sender.test" = ["friend.test"]`)
	first := []esmtp.Recipient{{Address: user}}
	for _, c := range []struct {
		env  esmtp.Envelope
		to   string
		want int
	}{
		{esmtp.Envelope{}, user, 0},
		{esmtp.Envelope{}, "b@far.test", 550},
		{esmtp.Envelope{}, "b%far.test@sender.test", 550},
		{esmtp.Envelope{From: "x@friend.test", Size: 2e6}, user, 552},
		{esmtp.Envelope{From: "x@friend.test", Size: 2e6}, "vip@sender.test", 0},
		{esmtp.Envelope{From: "x@far.test", Size: 2e6}, "vip@sender.test", 552},
		{esmtp.Envelope{From: "x@friend.test", Recipients: first}, "vip@sender.test", 452},
	} {
		code := 0
		if reply, ok := errors.AsType[*esmtp.Error](checkRecipient(cfg, &c.env, c.to)); ok {
			code = reply.Code
		}
		if code != c.want {
			t.Errorf("%+v to %s: got %d", c.env, c.to, code)
		}
	}
}

func TestARecipientNamedTwiceGetsOneMail(t *testing.T) {
	got := withoutRepeats([]esmtp.Recipient{{Address: "b@x.test"}, {Address: "b@X.TEST"}, {Address: "B@x.test"}})
	if len(got) != 2 || got[1].Address != "B@x.test" {
		t.Errorf("got %v", got)
	}
}
