package delivery

import (
	"errors"
	"fmt"
	"testing"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv/testconfig"
)

// decidedMail is mediaMail with a decision for each recipient.
func decidedMail(to ...string) *queue.Envelope {
	env := mediaMail(to...)
	for range to {
		env.Decisions = append(env.Decisions, policy.Decision{Attachments: config.Link})
	}
	return env
}

func keeps(recipient int) change {
	return func(e *queue.Envelope) {
		e.Decisions[recipient].Attachments = config.Keep
		e.Tokens[recipient] = nil
	}
}

func TestThePlanObeysEachDecision(t *testing.T) {
	cfg := testconfig.Load(t,
		`delivery.relay = "relay.test:25"`,
		`delivery.notice_relay = "notices.test:25"`,
		`delivery.original_relay = "originals.test:25"`,
		`delivery.routes."routed.test" = "route.test:25"`,
		`delivery.negotiate = true`,
		`delivery.max_bulk_domains = 2`,
	)
	var (
		observed  change = func(e *queue.Envelope) { e.Decisions[0].Attachments = config.Observe }
		bulk      change = func(e *queue.Envelope) { e.Decisions[0].Bulk = true }
		download  change = func(e *queue.Envelope) { e.Files[0].Type = sniff.OtherType }
		attached  change = func(e *queue.Envelope) { e.Tokens[0] = []crypto.Token{""} }
		fromMTA   change = func(e *queue.Envelope) { e.Filtered = true }
		hidden    change = func(e *queue.Envelope) { e.Decisions[2].Hidden = true }
		twoOthers        = []string{"b@far.test", "x@2.test", "x@3.test"}
		far              = twoOthers[:1]
	)
	for _, c := range []struct {
		name    string
		to      []string
		changes []change
		want    string
	}{
		{"kept", far, []change{keeps(0), asksForBulk}, "bulk at originals.test:25"},
		{"kept and unopened", far, []change{keeps(0), withoutMedia}, "bulk at originals.test:25"},
		{"observed", far, []change{observed}, "bulk at originals.test:25"},
		{"kept and routed", []string{"b@routed.test"}, []change{keeps(0)}, "bulk at route.test:25"},
		{"kept, and written by us", far, []change{keeps(0), notice}, "bulk at notices.test:25"},
		{"kept, on its way to a mailbox", far, []change{keeps(0), fromMTA}, "bulk at relay.test:25"},
		{"too many domains", twoOthers, nil, "links at relay.test:25"},
		{"a keeper's domain does not count", twoOthers, []change{keeps(2)}, "ask at the MX of far.test"},
		{"nor does a hidden one", twoOthers, []change{hidden}, "ask at the MX of far.test"},
		{"a rule overrides bulk", twoOthers, []change{asksForBulk}, "links at relay.test:25"},
		{"bulk was decided", twoOthers, []change{bulk}, "ask at the MX of far.test"},
		{"bulk has gained quotes", far, []change{bulk, asksForLinks}, "links at relay.test:25"},
		{"a download", far, []change{download}, "links at relay.test:25"},
		{"a download as bulk", far, []change{download, bulk}, "insist at relay.test:25"},
		{"every file stays attached", far, []change{attached}, "bulk at relay.test:25"},
	} {
		env := decidedMail(c.to...)
		for _, apply := range c.changes {
			apply(env)
		}
		next := newPlanner(cfg, env, arrival).next(0, "", notAsked)
		if got := fmt.Sprint(actionNames[next.action], " at ", next.dest); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestWhoSharesATransaction(t *testing.T) {
	env := decidedMail("b@far.test", "c@far.test", "kept@far.test", "hidden@far.test")
	withoutMedia(env)
	keeps(2)(env)
	env.Decisions[3].Hidden = true
	p := newPlanner(negotiatingSite(t), env, arrival)
	for other, want := range map[int]bool{1: true, 2: false, 3: false} {
		if got := p.next(0, "", notAsked) == p.next(other, "", notAsked); got != want {
			t.Errorf("with %s: got %t", env.Recipients[other].Address, got)
		}
	}
}

func TestADeliveryIsConfirmedOnceForEachWrittenAddress(t *testing.T) {
	env := decidedMail("archive@x", "d@x", "e@x", "b@x", "c@x")
	for i := range 4 {
		env.Recipients[i].Notify = []string{"SUCCESS"}
	}
	for i := range 3 {
		env.Recipients[i].Original = "team@x"
	}
	env.Decisions[0].Hidden = true
	for i, want := range []bool{false, true, false, true, false} {
		if got := isConfirmed(env, i); got != want {
			t.Errorf("%s: got %t", env.Recipients[i].Address, got)
		}
	}
}

func TestWhichRepliesRefuseTheSize(t *testing.T) {
	const size, unknown, none = 1000, 0, -1
	for _, c := range []struct {
		code             int
		status, text     string
		advertised, want int64
	}{
		{552, "5.3.4", "Message size exceeds fixed limit", 500, 500},
		{554, "5.3.4", "no", 0, unknown},
		{552, "5.2.3", "too much for this mailbox", 5000, unknown},
		{552, "", "Message size exceeds maximum permitted", 0, unknown},
		{552, "", "Requested mail action aborted: exceeded storage allocation", 500, 500},
		{552, "", "Requested mail action aborted: exceeded storage allocation", 0, none},
		{552, "", "Mailbox size exceeds quota", 0, none},
		{552, "5.2.2", "Mailbox size exceeded", 500, none},
		{552, "5.7.0", "Blocked file type", 500, none},
		{552, "5.3.4", "Header too large", 0, none},
		{452, "4.3.4", "Too large for now", 500, none},
	} {
		reply := &esmtp.Error{Code: c.code, Status: c.status, Text: c.text, Command: "RCPT"}
		result := withSizes(reply, size, c.advertised)
		got := int64(none)
		if refusal, ok := errors.AsType[*tooLarge](result); ok {
			got = refusal.limit
		}
		if got != c.want || (got != none && isTooManyRecipients(result)) {
			t.Errorf("%s, with a SIZE of %d: got the limit %d", reply, c.advertised, got)
		}
	}
}
