package policy

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const site = `hostname = 'mail.x.test'
data_dir = 'data'
public_url = 'https://x.test'
local_domains = ['x.test']
store = {quota = 100, quotas = {'big@x.test' = 900}, max_lifetime = '90d'}
incoming.quota = 20
reply.quota = 5
access = {owners = {'hr@x.test' = 'recipient'}, domains = {'bank.test' = 'sealed', 'pr@bank.test' = 'anyone'}}
`

func loadSite(t testing.TB, rules string) *config.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cmmail.toml")
	testenv.Check(t, os.WriteFile(path, []byte(site+rules), 0o600))
	cfg, err := config.Load(path)
	testenv.Check(t, err)
	return cfg
}

func days(n time.Duration) time.Time {
	return noon.Add(n * units.Day)
}

func asking(privacy storage.Privacy) Asked {
	return Asked{Privacy: privacy, HasPrivacy: true}
}

// A decideCase is a mail from a@x.test to b@far.test, unless it says otherwise.
type decideCase struct {
	rules string // the list's inside
	mail  Mail
	to    string
	// want changes the decision for such a mail without rules into the expected one.
	want func(*Decision)
	// cause is expected for action.
	action config.Action
	cause  Cause
}

func (c decideCase) check(t *testing.T) {
	cfg := loadSite(t, "rule = ["+c.rules+"]")
	mail := c.mail
	mail.Arrived = noon
	mail.From = cmp.Or(mail.From, "A+tag@x.test")
	mail.Direction = cmp.Or(mail.Direction, config.Outbound)
	to := cmp.Or(c.to, "b@far.test")
	want := Decision{
		Attachments: config.Link,
		MinSize:     1 << 20,
		Expires:     days(30),
		Receipt:     true,
		Account:     storage.Account{Owner: "a@x.test"},
		Quota:       100,
	}
	if c.want != nil {
		c.want(&want)
	}

	if got := Decide(cfg, mail, []string{"other@far.test", to})[1]; got != want {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if got := Explain(cfg, mail, to); got.Decision != want || got.Causes[c.action] != c.cause {
		t.Errorf("explained as %+v", got)
	}
}

func checkAll(t *testing.T, cases map[string]decideCase) {
	for name, c := range cases {
		t.Run(name, c.check)
	}
}

func received(d *Decision) {
	d.Account = storage.Account{Owner: "b@x.test", Received: true}
	d.Quota = 20
	d.Expires = time.Time{}
	d.Receipt = false
}

func TestWithoutRulesTheSettingsDecide(t *testing.T) {
	checkAll(t, map[string]decideCase{
		"defaults": {action: config.SetLifetime, cause: Cause{Setting: "store.lifetime"}},
		"the owner's settings": {
			mail: Mail{From: "big@x.test", Settings: Settings{Lifetime: new(units.Day), Receipts: new(false)}},
			want: func(d *Decision) {
				d.Account.Owner = "big@x.test"
				d.Quota = 900
				d.Expires = days(1)
				d.Receipt = false
			},
			action: config.SetReceipts, cause: Cause{Owner: true},
		},
		"CM-Expires is capped": {
			mail:   Mail{Asked: Asked{Expires: days(400)}},
			want:   func(d *Decision) { d.Expires = days(90) },
			action: config.SetLifetime, cause: Cause{Setting: "store.max_lifetime"},
		},
		"bulk": {
			mail:  Mail{Asked: Asked{Bulk: true}},
			want:  func(d *Decision) { d.Bulk = true },
			cause: Cause{Field: "CM-Delivery"},
		},
		"the stricter default, which outranks bulk": {
			mail: Mail{From: "HR@x.test", Asked: Asked{Bulk: true}},
			to:   "b@Bank.test",
			want: func(d *Decision) {
				d.Account.Owner = "hr@x.test"
				d.Privacy = storage.Sealed
			},
			cause: Cause{Setting: "access.domains"},
		},
		"an address outranks its domain": {to: "pr@bank.test"},
		"CM-Access lowers a default": {
			mail: Mail{Asked: asking(storage.ForAnyone)}, to: "b@bank.test",
			action: config.SetAccess, cause: Cause{Field: "CM-Access"},
		},
		"incoming mail cannot ask": {
			mail: Mail{
				From:      "hr@x.test",
				Direction: config.Inbound,
				Asked:     Asked{Privacy: storage.Sealed, HasPrivacy: true, Expires: days(1), Bulk: true},
			},
			to: "B+tag@x.test", want: received,
		},
		"a reply": {
			mail: Mail{Direction: config.Inbound, IsReply: true, Uploaded: true},
			to:   "b@x.test",
			want: func(d *Decision) {
				received(d)
				d.Account.Replies = true
				d.Quota = 5
				d.Expires = days(30)
				d.MinSize = 0
			},
		},
	})
}

func TestRulesOutrankTheSender(t *testing.T) {
	checkAll(t, map[string]decideCase{
		"each action from its first rule": {
			rules: `{to = ['c@*'], poster = true}, {min_size = 5, statistics = false},
				{min_size = 6, other_files = 7, poster = false, language = 'DE'}`,
			want: func(d *Decision) {
				d.MinSize = 5
				d.OtherFiles = 7
				d.NoStatistics = true
				d.NoPoster = true
				d.Language = "de"
			},
			action: config.SetPoster, cause: Cause{Rule: 3},
		},
		"lifetime and receipts": {
			rules: "{lifetime = '400d', receipts = true}",
			mail:  Mail{Asked: Asked{Expires: days(1)}, Settings: Settings{Receipts: new(false)}},
			want: func(d *Decision) {
				d.Expires = days(400)
				d.FixedExpiry = true
				d.FixedReceipt = true
			},
		},
		"link beats bulk": {rules: "{attachments = 'link'}", mail: Mail{Asked: Asked{Bulk: true}}, cause: Cause{Rule: 1}},
		"CM-Access cannot lower access": {
			rules: "{access = 'recipient'}", mail: Mail{Asked: asking(storage.ForAnyone)},
			want:   func(d *Decision) { d.Privacy = storage.ForRecipient },
			action: config.SetAccess, cause: Cause{Rule: 1},
		},
		"CM-Access can raise it": {
			rules: "{access = 'recipient'}", mail: Mail{Asked: asking(storage.Sealed)},
			want:   func(d *Decision) { d.Privacy = storage.Sealed },
			action: config.SetAccess, cause: Cause{Field: "CM-Access"},
		},
		"a rule cannot lower a default": {
			rules: "{access = 'anyone'}", to: "b@bank.test",
			want: func(d *Decision) { d.Privacy = storage.Sealed },
		},
	})
}

func TestPrivacyOutranksKeepUnlessHidden(t *testing.T) {
	checkAll(t, map[string]decideCase{
		"asked for": {
			rules: "{attachments = 'keep'}", mail: Mail{Asked: asking(storage.ForRecipient), NoMedia: true},
			want:  func(d *Decision) { d.Privacy = storage.ForRecipient },
			cause: Cause{Field: "CM-Access"},
		},
		"by a later rule": {
			rules: "{attachments = 'observe'}, {access = 'sealed'}",
			want:  func(d *Decision) { d.Privacy = storage.Sealed },
			cause: Cause{Rule: 2},
		},
		"a default lapses without media": {
			rules: "{attachments = 'keep'}", mail: Mail{NoMedia: true}, to: "b@bank.test",
			want:  func(d *Decision) { d.Attachments = config.Keep },
			cause: Cause{Rule: 1},
		},
		"a journal": {
			rules: "{attachments = 'keep', hidden = true}", mail: Mail{Asked: asking(storage.Sealed)}, to: "b@x.test",
			want: func(d *Decision) {
				received(d)
				d.Attachments = config.Keep
				d.Hidden = true
			},
			cause: Cause{Rule: 1},
		},
	})
}

func TestWhoOwnsTheMedia(t *testing.T) {
	checkAll(t, map[string]decideCase{
		"a local recipient": {
			rules: "{owner = 'recipient', receipts = true}", mail: Mail{Asked: Asked{Expires: days(1)}},
			to: "b@X.test", want: received,
		},
		"never an outsider": {
			rules:  "{owner = 'recipient'}",
			action: config.SetOwner, cause: Cause{Setting: "local_domains"},
		},
		"an exception": {rules: "{to = ['b@*'], owner = 'sender'}, {owner = 'recipient'}", to: "b@x.test"},
		"never the sender of incoming mail": {
			rules: "{owner = 'sender', other_files = 1}", mail: Mail{Direction: config.Inbound},
			to: "b@x.test", want: received,
		},
		"a hidden outsider, for a time": {
			rules: "{hidden = true, owner = 'sender'}",
			want: func(d *Decision) {
				received(d)
				d.Account.Owner = "b@far.test"
				d.Hidden = true
				d.Expires = days(30)
			},
		},
	})
}

// BenchmarkDecide shows what rules add to a mail. The last of them matches.
func TestADomainsDefaultTakesSmallMediaOutForAllRecipients(t *testing.T) {
	const usual = 1 << 20
	for rules, want := range map[string]int64{
		``:                                      1,
		`{to = ['b@*'], min_size = '5KB'}`:      5000,
		`{to = ['*@bank.test'], hidden = true}`: usual,
	} {
		cfg := loadSite(t, "rule = ["+rules+"]")
		mail := Mail{From: "a@x.test", Direction: config.Outbound, Arrived: noon}
		got := Decide(cfg, mail, []string{"b@far.test", "c@bank.test"})[0]
		if got.MinSize != want || got.Privacy != storage.ForAnyone {
			t.Errorf("%s: got %+v", rules, got)
		}
	}
}

func BenchmarkDecide(b *testing.B) {
	header := map[string][]string{"Subject": {"The minutes of Monday"}, "List-Id": {"<staff.x.test>"}}
	mail := Mail{
		From:      "a@x.test",
		Direction: config.Outbound,
		Header:    func(name string) []string { return header[name] },
		Arrived:   noon,
	}
	for _, rules := range []int{0, 1000} {
		cfg := loadSite(b, testenv.Rules("x.test", rules))
		for _, count := range []int{1, 1000} {
			var recipients []string
			for i := range count {
				recipients = append(recipients, fmt.Sprintf("person%d@x.test", i))
			}
			b.Run(fmt.Sprintf("rules=%d/recipients=%d", rules, count), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					Decide(cfg, mail, recipients)
				}
			})
		}
	}
}
