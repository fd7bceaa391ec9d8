package inbound

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/observed"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func newTestObserver(t *testing.T) *Observer {
	store := teststore.Open(t).Store
	q, err := queue.Open(t.TempDir(), store.Key())
	testenv.Check(t, err)
	return NewObserver(store, q, slog.New(slog.DiscardHandler))
}

// queueUnopened queues a user's message as it is, for one recipient with each decision.
func queueUnopened(t *testing.T, o *Observer, text string, decisions ...policy.Decision) (string, *queue.Envelope) {
	draft, err := o.queue.NewDraft()
	testenv.Check(t, err)
	message, err := rewrite.Read(strings.NewReader(text), 1000)
	testenv.Check(t, err)
	env := &queue.Envelope{Owner: user, Arrived: time.Now(), Decisions: decisions}
	env.Recipients = make([]esmtp.Recipient, len(decisions))
	env.Layout, _, err = message.Split(draft, rewrite.Options{})
	testenv.Check(t, err)
	testenv.Check(t, draft.Commit(env))
	return draft.ID, env
}

// finishObserving lets an observer do the work that it has, and returns the totals in the store.
func finishObserving(t *testing.T, o *Observer) *observed.Report {
	stopped, stop := context.WithCancel(t.Context())
	stop()
	o.Run(stopped)
	report, err := observed.Read(o.store)
	testenv.Check(t, err)
	return report
}

func TestObservingCountsWhatEachRecipientWouldHaveGot(t *testing.T) {
	small := testenv.WAV(3000, 1)
	large := testenv.WAV(measuredHead+1000, 2)
	plans := bytes.Repeat([]byte("plan"), 5000)
	mail := testenv.Multipart("mixed", plainBody, testenv.Attachment("small.wav", small),
		testenv.Attachment("large.wav", large), testenv.Attachment("plans.zip", plans))

	o := newTestObserver(t)
	id, env := queueUnopened(t, o, mail,
		policy.Decision{Attachments: config.Observe, MinSize: 1000},
		policy.Decision{Attachments: config.Observe, MinSize: 5000, OtherFiles: 10_000},
		policy.Decision{Attachments: config.Keep, MinSize: 1000},
	)
	o.Observe(id, env)
	// Delivery may well be quicker.
	testenv.Check(t, o.queue.Remove(id))
	o.Observe(queueUnopened(t, o, plainBody, policy.Decision{Attachments: config.Observe, MinSize: 1000}))
	o.Observe(queueUnopened(t, o, mediaBody, policy.Decision{Attachments: config.Keep, MinSize: 1000}))

	stored := int64(len(small) + len(large) + len(plans))
	want := observed.Saving{Mails: 1, Files: 3, StoredBytes: stored, UnsentBytes: stored + int64(len(large))}
	got := finishObserving(t, o)
	if got.Saving != want || got.Seen != 2 || got.Skipped != 0 || !got.Since.Equal(env.Arrived) {
		t.Errorf("got %+v, want %+v", got.Totals, want)
	}
	if len(got.Senders) != 1 || got.Senders[0] != (observed.Sender{Address: user, Saving: want}) {
		t.Errorf("got the senders %+v", got.Senders)
	}
}

func TestAnObserverThatIsBehindHoldsUpNoMail(t *testing.T) {
	o := newTestObserver(t)
	id, env := queueUnopened(t, o, mediaBody, policy.Decision{Attachments: config.Observe, MinSize: 1000})
	for range maxUnexaminedMails + 7 {
		o.Observe(id, env)
	}
	if got := finishObserving(t, o); got.Mails != maxUnexaminedMails || got.Skipped != 7 {
		t.Errorf("got %+v", got.Totals)
	}
}

func TestObservingCountsLargeSignedMailWhole(t *testing.T) {
	signed := testenv.Multipart("signed", mediaBody, testenv.Attachment("signature.asc", []byte("signature")))
	o := newTestObserver(t)
	decision := policy.Decision{Attachments: config.Observe, MinSize: 1000, OtherFiles: 2000}
	o.Observe(queueUnopened(t, o, signed, decision))
	if got := finishObserving(t, o); got.Files != 1 || got.StoredBytes != int64(len(signed)) {
		t.Errorf("got %+v for %d bytes", got.Totals, len(signed))
	}
}
