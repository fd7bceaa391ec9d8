package compose

import (
	"fmt"
	"strings"
	"testing"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// linkedMail returns a mail whose recipients have a link to each file. A recipient is an address,
// or "written>member".
func linkedMail(files []queue.File, recipients ...string) *queue.Envelope {
	env := &queue.Envelope{Files: files}
	for _, recipient := range recipients {
		env.Recipients = append(env.Recipients, recipientOf(recipient))
		env.Decisions = append(env.Decisions, policy.Decision{Attachments: config.Link, Expires: noon})
		var tokens []crypto.Token
		for range files {
			tokens = append(tokens, "token")
		}
		env.Tokens = append(env.Tokens, tokens)
	}
	return env
}

func recipientOf(text string) esmtp.Recipient {
	if written, member, found := strings.Cut(text, ">"); found {
		return esmtp.Recipient{Address: member, Original: written}
	}
	return esmtp.Recipient{Address: text}
}

func receiptFor(t *testing.T, env *queue.Envelope) string {
	t.Helper()
	receipt, err := Receipt(env, "", env.Everyone())
	testenv.Check(t, err)
	return receipt.Subject + "\n" + receipt.Text
}

func TestAReceiptNamesAPresentationAndNotItsPieces(t *testing.T) {
	files := []queue.File{{Name: "piece.wav"}, {Name: "show.zip", Size: 2000, Presents: true, Covers: []int{0}}}
	wantEqual(t, receiptFor(t, linkedMail(files, strings.Fields("a b c d e f g")...)), `Links sent: piece.wav
Your mail went to a, b, c, d, e and 2 more with a link in place of:

  show.zip (2.0 KB)

The links work until 20 January 2027, 12:00 UTC.

In your outbox you can see what was played.
You can extend or withdraw a link in your outbox. There you can also turn these receipts off.`)
}

func TestAReceiptIsTheSameForAnAliasOfAnySize(t *testing.T) {
	files := []queue.File{{Name: "clip.mov"}}
	members := []string{"b@x"}
	for i := range 20 {
		members = append(members, fmt.Sprintf("Team@x>member%d@y", i), fmt.Sprintf("team@x>other%d@y", i))
	}
	wantEqual(t, receiptFor(t, linkedMail(files, members...)), receiptFor(t, linkedMail(files, "b@x", "Team@x")))
}

func TestAReceiptSaysWhatIsTrueForEachRecipient(t *testing.T) {
	files := []queue.File{{Name: "clip.mov", Size: 5000}, {Name: "plans.zip", Size: 2000, Type: sniff.OtherType}}
	env := linkedMail(files, "b@x", "c@x", "team@x>d@x", "team@x>e@x")
	env.Tokens[1][1] = ""
	env.Decisions[1].Expires = noon.AddDate(1, 0, 0)
	env.Decisions[1].FixedExpiry = true
	env.Decisions[1].FixedReceipt = true
	env.Decisions[2].Expires = noon.AddDate(0, 1, 0)
	wantEqual(t, receiptFor(t, env), `Links sent: clip.mov
Your mail went to b@x with a link in place of:

  clip.mov (5.0 KB)
  plans.zip (2.0 KB)

The links work until 20 January 2027, 12:00 UTC.

Your mail went to c@x with a link in place of:

  clip.mov (5.0 KB)

This stayed attached:

  plans.zip (2.0 KB)

The links work until 20 January 2028, 12:00 UTC.

Your mail went to team@x with a link in place of:

  clip.mov (5.0 KB)
  plans.zip (2.0 KB)

The links work at least until 20 January 2027, 12:00 UTC.

In your outbox you can see what was played or downloaded.
You can withdraw a link in your outbox.`)

	env.Decisions[3].NoStatistics = true
	if receipt := receiptFor(t, env); strings.Contains(receipt, "can see") {
		t.Errorf("without statistics, the receipt is:\n%s", receipt)
	}
}

func TestAReminderOffersOnlyWhatTheOwnerCanDo(t *testing.T) {
	reminder := func(unplayed ...storage.Entry) string {
		n, err := Reminder(unplayed)
		testenv.Check(t, err)
		return n.Subject + "\n" + n.Text
	}
	clip := storage.Entry{
		Sending: storage.Sending{Name: "clip.mov", Expires: noon},
		Links: []storage.LinkEntry{
			{Recipient: "b@x"},
			{Recipient: "c@x", Revoked: true},
			{Recipient: "d@x", WrittenAs: "team@x"},
			{Recipient: "e@x", WrittenAs: "team@x"},
		},
	}
	wantEqual(t, reminder(clip, clip), `Not played yet, and expiring soon
Nobody has played or downloaded this yet through these links, and it expires soon:

  clip.mov (0 bytes), until 20 January 2027, 12:00 UTC
    in: (no subject)
    to: b@x, team@x

After that it may be deleted. To keep it longer, extend it in your outbox.`)

	plans := storage.Entry{
		Sending: storage.Sending{Name: "plans.zip", Subject: "Plans", Expires: noon, FixedExpiry: true},
		Media:   storage.Media{Type: sniff.OtherType},
	}
	wantEqual(t, reminder(plans), `Not downloaded yet, and expiring soon
Nobody has downloaded this yet through these links, and it expires soon:

  plans.zip (0 bytes), until 20 January 2027, 12:00 UTC
    in: Plans
    Your mail administrator has fixed this date.

After that it may be deleted.`)

	both := reminder(clip, plans)
	if !strings.HasSuffix(both, "What has no fixed date you can extend in your outbox.") {
		t.Errorf("got:\n%s", both)
	}
}

func TestAReplyThroughAnAliasNamesNoMember(t *testing.T) {
	link := &storage.Link{Sending: storage.Sending{Name: "clip.mov", ReplyTo: "a@sender.test"}}
	link.Recipient = "member@far.test"
	link.WrittenAs = "team@sender.test"
	m, err := newComposer(t).Reply(link, "")
	header, parts := read(t, m, err)
	if whole := header.String() + strings.Join(parts, ""); strings.Contains(whole, "member") {
		t.Errorf("got:\n%s", whole)
	}
}
