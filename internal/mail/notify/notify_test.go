package notify

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

// A recorder is a notifier that records to whom it has written.
type recorder struct {
	*Notifier
	sentTo  []string
	failure error
}

func newRecorder(t *testing.T) *recorder {
	cfg := testconfig.Load(t)
	store := teststore.Open(t)
	q, err := queue.Open(t.TempDir(), store.Key())
	testenv.Check(t, err)
	r := &recorder{Notifier: &Notifier{Config: cfg, Store: store.Store, Queue: q, Composer: compose.Composer{Config: cfg}}}
	r.Post = func(mail compose.Mail) (string, error) {
		if r.failure != nil {
			return "", r.failure
		}
		r.sentTo = append(r.sentTo, mail.Envelope.Recipients[0].Address)
		return "id", nil
	}
	return r
}

func TestOnlyThoseWhoWantRemindersGetThem(t *testing.T) {
	r := newRecorder(t)
	testenv.Check(t, policy.ChangeSettings(r.Store, "z@x", func(s *policy.Settings) { s.Reminders = new(false) }))
	unplayed := []storage.Entry{{Sending: storage.Sending{Name: "clip.mov"}}}
	testenv.Check(t, r.Remind("a@x", unplayed))
	testenv.Check(t, r.Remind("z@x", unplayed))
	if !slices.Equal(r.sentTo, []string{"a@x"}) {
		t.Errorf("reminders went to %v", r.sentTo)
	}
}

func TestAnOwnerHearsOnceOfEachShortage(t *testing.T) {
	r := newRecorder(t)
	refuse := func(wantMails int, when string) {
		t.Helper()
		r.QuotaFull(&storage.Shortage{Account: storage.Account{Owner: "a@x"}, Needed: 100}, "Trip")
		if len(r.sentTo) != wantMails {
			t.Errorf("%s: %d mails in all", when, len(r.sentTo))
		}
	}
	r.failure = errors.New("the disk is full")
	refuse(0, "while no mail can be queued")
	r.failure = nil
	refuse(1, "once it can")
	refuse(1, "at Postfix's next try")
	testenv.Check(t, r.QuotaFitted("a@x", 99))
	refuse(1, "after something smaller has fitted")
	testenv.Check(t, r.QuotaFitted("a@x", 100))
	refuse(2, "after as much has fitted")
}

func TestWhichMailGetsAReceipt(t *testing.T) {
	linked := queue.State{Status: queue.Delivered, Form: queue.Links}
	for name, c := range map[string]struct {
		owner, field string
		state        queue.State
		want         int
	}{
		"links were sent":   {"a@x", "Auto-Submitted: no", linked, 1},
		"bulk was sent":     {"a@x", "To: b@x", queue.State{Status: queue.Delivered, Form: queue.Bulk}, 0},
		"it was bounced":    {"a@x", "To: b@x", queue.State{Status: queue.Failed, Form: queue.Links}, 0},
		"a machine sent it": {"a@x", "Auto-Submitted: auto-generated", linked, 0},
		"it was incoming":   {"", "To: b@x", linked, 0},
	} {
		r := newRecorder(t)
		draft, err := r.Queue.NewDraft()
		testenv.Check(t, err)
		message, err := rewrite.Read(strings.NewReader(c.field+"\r\n\r\n"), 100)
		testenv.Check(t, err)
		env := &queue.Envelope{Owner: c.owner, Files: []queue.File{{Name: "clip.mov"}}}
		env.Recipients = []esmtp.Recipient{{Address: "b@x"}}
		env.Tokens = [][]crypto.Token{{"token"}}
		env.Layout, _, err = message.Split(draft, rewrite.Options{})
		testenv.Check(t, err)
		testenv.Check(t, draft.Commit(env))
		testenv.Check(t, r.Queue.Save(&queue.Entry{ID: draft.ID, States: []queue.State{c.state}}, []int{0}))

		testenv.Check(t, r.Receipt(draft.ID, env))
		if len(r.sentTo) != c.want {
			t.Errorf("%s: %d receipts", name, len(r.sentTo))
		}
	}
}

func TestThereIsNoReminderWithoutStatistics(t *testing.T) {
	r := newRecorder(t)
	testenv.Check(t, r.Remind("a@x", []storage.Entry{{Sending: storage.Sending{NoStatistics: true}}}))
	if len(r.sentTo) > 0 {
		t.Errorf("reminders went to %v", r.sentTo)
	}
}

func TestAReceiptListsOnlyThoseForWhomItWasDecided(t *testing.T) {
	entry := &queue.Entry{}
	entry.Files = []queue.File{{}}
	entry.Decisions = []policy.Decision{
		{Attachments: config.Link},
		{Attachments: config.Link, Receipt: true, Hidden: true},
		{Attachments: config.Keep, Receipt: true},
		{Attachments: config.Link, Receipt: true},
	}
	entry.Tokens = slices.Repeat([][]crypto.Token{{"token"}}, 4)
	entry.States = slices.Repeat([]queue.State{{Status: queue.Delivered, Form: queue.Links}}, 4)
	if got := linkedRecipients(entry); !slices.Equal(got, []int{3}) {
		t.Errorf("got the recipients %v", got)
	}
}
