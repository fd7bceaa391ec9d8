package delivery

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/internal/testenv/testconfig"
	"cmmail/storage"
)

var (
	arrival     = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	actionNames = []string{"refuse", "ask", "links", "bulk", "insist", "offer"}
)

func negotiatingSite(t *testing.T) *config.Config {
	return testconfig.Load(t,
		`delivery.relay = "relay.test:25"`,
		`delivery.notice_relay = "notices.test:25"`,
		`delivery.routes."routed.test" = "route.test:25"`,
		`delivery.negotiate = true`,
		`delivery.max_bulk_domains = 2`,
	)
}

// mediaMail is a user's mail with one file, and a link for each recipient.
func mediaMail(to ...string) *queue.Envelope {
	env := &queue.Envelope{Arrived: arrival, Owner: "a@sender.test", Files: []queue.File{{}}}
	for _, address := range to {
		env.Recipients = append(env.Recipients, esmtp.Recipient{Address: address})
		env.Tokens = append(env.Tokens, []crypto.Token{"token"})
	}
	return env
}

type change func(*queue.Envelope)

var (
	asksForBulk  change = func(e *queue.Envelope) { e.Form = queue.Bulk }
	asksForLinks change = func(e *queue.Envelope) { e.Form = queue.Links }
	overQuota    change = func(e *queue.Envelope) { e.Tokens[0] = nil }
	withoutMedia change = func(e *queue.Envelope) { e.Files = nil }
	restricted   change = func(e *queue.Envelope) { e.SetPrivacy(0, storage.ForRecipient) }
	sealed       change = func(e *queue.Envelope) { e.SetPrivacy(0, storage.Sealed) }
	byDefault    change = func(e *queue.Envelope) { e.ForMediaOnly = true }
	refused      change = func(e *queue.Envelope) { e.Refusal = "no" }
	notice       change = func(e *queue.Envelope) { e.Notice = true }
	expired      change = func(e *queue.Envelope) { e.Arrived = arrival.AddDate(-1, 0, 0) }
	manyDomains  change = func(e *queue.Envelope) {
		e.Recipients = append(e.Recipients, esmtp.Recipient{Address: "x@2.test"}, esmtp.Recipient{Address: "x@3.test"})
	}
)

func TestWhatARecipientGetsAndByWhichHop(t *testing.T) {
	cfg := negotiatingSite(t)
	const far, routed, local = "b@far.test", "b@routed.test", "b@sender.test"
	for _, c := range []struct {
		name    string
		to      string
		changes []change
		pinned  queue.Form
		cmAware answer
		want    string
	}{
		{"the MX is asked", far, nil, "", notAsked, "ask at the MX of far.test"},
		{"an aware MX", far, nil, "", isAware, "offer at the MX of far.test"},
		{"an unaware MX", far, nil, "", notAware, "links at relay.test:25"},
		{"a route is asked itself", routed, nil, "", notAsked, "ask at route.test:25"},
		{"an unaware route", routed, nil, "", notAware, "links at route.test:25"},
		{"local mail", local, nil, "", notAsked, "links at relay.test:25"},
		{"a large mailing", far, []change{manyDomains}, "", notAsked, "links at relay.test:25"},
		{"links are asked for", far, []change{asksForLinks}, "", notAsked, "links at relay.test:25"},
		{"no media", far, []change{withoutMedia}, "", notAsked, "bulk at relay.test:25"},
		{"a notice", far, []change{withoutMedia, notice}, "", notAsked, "bulk at notices.test:25"},
		{"refused", far, []change{refused}, "", notAsked, "refuse at relay.test:25"},

		{"bulk, to many", far, []change{asksForBulk, manyDomains}, "", notAsked, "ask at the MX of far.test"},
		{"bulk, aware", far, []change{asksForBulk}, "", isAware, "insist at the MX of far.test"},
		{"bulk, unaware", far, []change{asksForBulk}, "", notAware, "insist at relay.test:25"},
		{"bulk, routed", routed, []change{asksForBulk}, "", notAsked, "insist at route.test:25"},
		{"bulk over quota", far, []change{asksForBulk, overQuota}, "", notAsked, "ask at the MX of far.test"},
		{"bulk over quota, unaware", far, []change{asksForBulk, overQuota}, "", notAware, "bulk at relay.test:25"},

		{"restricted", far, []change{restricted, asksForBulk}, "", notAsked, "links at relay.test:25"},
		{"sealed text", far, []change{sealed, withoutMedia}, "", notAsked, "links at relay.test:25"},
		{"default seal, text", far, []change{sealed, withoutMedia, byDefault}, "", notAsked, "bulk at relay.test:25"},

		{"links may have arrived", far, nil, queue.Links, notAsked, "links at relay.test:25"},
		{"bulk may have arrived", far, nil, queue.Bulk, notAsked, "insist at the MX of far.test"},
		{"the last try", far, []change{expired}, queue.Bulk, notAsked, "links at relay.test:25"},
		{"the last try, no links", local, []change{expired, overQuota}, queue.Bulk, notAsked, "bulk at relay.test:25"},
	} {
		env := mediaMail(c.to)
		for _, apply := range c.changes {
			apply(env)
		}
		next := newPlanner(cfg, env, arrival).next(0, c.pinned, c.cmAware)
		if got := fmt.Sprint(actionNames[next.action], " at ", next.dest); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

// These hold for every input, even one that should never arise.
func TestEveryPlanIsSafeAndEnds(t *testing.T) {
	cfg := negotiatingSite(t)
	changes := []change{asksForBulk, asksForLinks, withoutMedia, sealed, restricted, notice, expired, overQuota}
	for subset := range 1 << len(changes) {
		for _, to := range []string{"b@far.test", "b@routed.test", "b@sender.test"} {
			env := mediaMail(to)
			for i, apply := range changes {
				if subset&(1<<i) != 0 {
					apply(env)
				}
			}
			for _, pinned := range []queue.Form{"", queue.Links, queue.Bulk} {
				for _, cmAware := range []answer{notAsked, isAware, notAware} {
					if fault := faultOfPlan(newPlanner(cfg, env, arrival), pinned, cmAware); fault != "" {
						t.Fatalf("%s: %+v, pinned to %q, with answer %d", fault, env, pinned, cmAware)
					}
				}
			}
		}
	}
}

func faultOfPlan(p planner, pinned queue.Form, cmAware answer) string {
	next := p.next(0, pinned, cmAware)
	isPrivate := p.env.HasLinks(0) && p.env.PrivacyOf(0) != storage.ForAnyone
	mayGetLinks := slices.Contains([]action{sendLinks, insistOnBulk, offerBulk}, next.action)
	switch {
	case isPrivate && next.action != sendLinks:
		return "private media does not go as links"
	case mayGetLinks && !p.env.HasLinks(0) && p.env.Strictest() == storage.ForAnyone:
		return "a recipient without links may be sent links"
	case cmAware != notAsked && next.action == ask:
		return "the question is asked twice"
	case cmAware == notAware && next.dest.IsMX():
		return "the relay hands a recipient back to the MX"
	}
	return ""
}

func TestWhenBulkFallsBackToLinks(t *testing.T) {
	failures := []error{
		esmtp.Errorf(552, "5.3.4", "too big"),
		esmtp.Errorf(451, "4.3.0", "later"),
		errors.New("connection reset"),
		fmt.Errorf("%w: timeout", esmtp.ErrUnanswered),
	}
	for failed, want := range map[action][]bool{
		offerBulk:    {true, true, true, false},
		insistOnBulk: {true, false, false, false},
		sendBulk:     {false, false, false, false},
		sendLinks:    {false, false, false, false},
	} {
		for i, err := range failures {
			if got := fallsBack(failed, err); got != want[i] {
				t.Errorf("%s after %q: falls back is %t", actionNames[failed], err, got)
			}
		}
	}
}

func TestRetrySchedule(t *testing.T) {
	cfg := config.Delivery{RetryMin: config.Duration(5 * time.Minute), GiveUp: config.Duration(4 * time.Hour)}
	var minutes []float64
	for age := time.Duration(0); age < cfg.GiveUp.Std(); {
		age += retryDelay(cfg, age)
		minutes = append(minutes, age.Minutes())
	}
	if got := fmt.Sprint(minutes); got != "[5 10 20 40 80 140 200 240]" {
		t.Errorf("tries at minutes %s", got)
	}
}

func TestWhichRepliesMeanTooManyRecipients(t *testing.T) {
	for reply, want := range map[esmtp.Error]bool{
		{Command: "RCPT", Code: 452, Status: "4.5.3"}: true,
		{Command: "RCPT", Code: 552, Status: "5.5.3"}: true,
		{Command: "RCPT", Code: 552}:                  true,
		{Command: "RCPT", Code: 552, Status: "5.2.2"}: false,
		{Command: "RCPT", Code: 550}:                  false,
		{Command: "MAIL", Code: 452}:                  false,
	} {
		if got := isTooManyRecipients(&reply); got != want {
			t.Errorf("%s at %s: got %t", reply.Reply(), reply.Command, got)
		}
	}
}
