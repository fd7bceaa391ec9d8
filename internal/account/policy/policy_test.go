package policy

import (
	"testing"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

func testConfig() *config.Config {
	return &config.Config{
		Store: config.Store{
			Quota:       100,
			Quotas:      map[string]config.Size{"big@x": 900},
			Lifetime:    config.Duration(30 * units.Day),
			MaxLifetime: config.Duration(90 * units.Day),
			Receipts:    true,
		},
		Incoming: config.Incoming{Quota: 20},
		Reply:    config.Reply{Quota: 5},
		Access: config.Access{
			Owners:  map[string]string{"law.test": "recipient", "press@law.test": "anyone"},
			Domains: map[string]string{"bank.test": "sealed"},
		},
	}
}

func TestQuota(t *testing.T) {
	for account, want := range map[storage.Account]int64{
		{Owner: "a@x"}:                                  100,
		{Owner: "big@x"}:                                900,
		{Owner: "big@x", Received: true}:                20,
		{Owner: "big@x", Received: true, Replies: true}: 5,
	} {
		if got := Quota(testConfig(), account); got != want {
			t.Errorf("%+v: got %d, want %d", account, got, want)
		}
	}
}

func TestOwnersChooseWithinTheConfiguration(t *testing.T) {
	cfg := testConfig()
	want := Defaults{Lifetime: 30 * units.Day, Receipts: true, Replies: true}
	if got := DefaultsOf(cfg, Settings{}); got != want {
		t.Errorf("with no settings: got %+v", got)
	}

	own := Settings{
		Lifetime:  new(365 * units.Day),
		Receipts:  new(false),
		Reminders: new(true),
		Prefetch:  new(true),
		NoReplies: true,
	}
	want = Defaults{Lifetime: 90 * units.Day, Reminders: true, Prefetch: true}
	if got := DefaultsOf(cfg, own); got != want {
		t.Errorf("with all settings: got %+v", got)
	}

	cfg.Reply.Quota = 0
	if DefaultsOf(cfg, Settings{}).Replies {
		t.Error("replies are on without a quota for them")
	}
}

func TestPrivacyIsTheStricterOfOwnerAndRecipient(t *testing.T) {
	for _, c := range []struct {
		owner, recipient string
		want             storage.Privacy
	}{
		{owner: "a@x", recipient: "b@y", want: storage.ForAnyone},
		{owner: "a@law.test", recipient: "b@y", want: storage.ForRecipient},
		{owner: "Press@law.test", recipient: "b@y", want: storage.ForAnyone},
		{owner: "a@law.test", recipient: "b@Bank.test", want: storage.Sealed},
		{owner: "press@law.test", recipient: "b@bank.test", want: storage.Sealed},
	} {
		mail := Mail{From: c.owner, Direction: config.Outbound}
		if got := Decide(testConfig(), mail, []string{c.recipient})[0].Privacy; got != c.want {
			t.Errorf("%s to %s: got %q, want %q", c.owner, c.recipient, got, c.want)
		}
	}
}

func TestStrictest(t *testing.T) {
	for want, values := range map[storage.Privacy][]string{
		storage.ForAnyone:    {"anyone", "", "unknown"},
		storage.ForRecipient: {"anyone", "Recipient", "unknown"},
		storage.Sealed:       {"recipient", "SEALED", "recipient"},
	} {
		if got := Strictest(values...); got != want {
			t.Errorf("%q: got %q, want %q", values, got, want)
		}
	}
}

func TestSettingsAreKeptByOwner(t *testing.T) {
	store := teststore.Open(t).Store
	testenv.Check(t, ChangeSettings(store, "a@x", func(s *Settings) { s.NoReplies = true }))
	testenv.Check(t, ChangeSettings(store, "a@x", func(s *Settings) { s.ToldSize = 7 }))

	for owner, want := range map[string]Settings{"a@x": {NoReplies: true, ToldSize: 7}, "b@x": {}} {
		got, err := SettingsOf(store, owner)
		testenv.Check(t, err)
		known, err := Knows(store, owner)
		testenv.Check(t, err)
		if got != want || known != (owner == "a@x") {
			t.Errorf("%s: got %+v, known: %t", owner, got, known)
		}
	}
}

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func TestLasting(t *testing.T) {
	now := noon.Add(-time.Second / 2)
	for lifetime, want := range map[time.Duration]Terms{
		0:              {Expires: noon.Add(-time.Second)},
		time.Minute:    {Expires: noon.Add(time.Minute)},
		3 * time.Hour:  {Expires: noon.Add(3 * time.Hour), RemindAt: noon.Add(2 * time.Hour)},
		30 * units.Day: {Expires: noon.Add(30 * units.Day), RemindAt: noon.Add(27 * units.Day)},
	} {
		if got := Lasting(now, lifetime); got != want {
			t.Errorf("%v: got %+v, want %+v", lifetime, got, want)
		}
	}
}

func TestReceivedMediaExpiresOnlyIfConfiguredTo(t *testing.T) {
	cfg := testConfig()
	if got := receivedTerms(cfg, noon); got != (Terms{}) {
		t.Errorf("with no lifetime: got %+v", got)
	}
	cfg.Incoming.Lifetime = config.Duration(units.Day)
	if got := receivedTerms(cfg, noon); !got.Expires.Equal(noon.Add(units.Day)) {
		t.Errorf("with a lifetime: got %+v", got)
	}
}

func TestState(t *testing.T) {
	for _, c := range []struct {
		sending storage.Sending
		want    string
	}{
		{sending: storage.Sending{}, want: Live},
		{sending: storage.Sending{Expires: noon.Add(time.Second), Keepers: 1}, want: Live},
		{sending: storage.Sending{Expires: noon, Keepers: 1}, want: Held},
		{sending: storage.Sending{Expires: noon, QuotedUntil: noon.Add(time.Second)}, want: Held},
		{sending: storage.Sending{Expires: noon}, want: Expendable},
	} {
		if got := State(c.sending, noon); got != c.want {
			t.Errorf("%+v: got %s, want %s", c.sending, got, c.want)
		}
	}
}

func TestExtend(t *testing.T) {
	store := teststore.Open(t).Store
	now := time.Now().Truncate(time.Second)
	for name, c := range map[string]struct{ left, by, want time.Duration }{
		"live":    {left: units.Day, by: 7 * units.Day, want: 8 * units.Day},
		"expired": {left: -units.Day, by: 7 * units.Day, want: 7 * units.Day},
		"capped":  {left: 80 * units.Day, by: 30 * units.Day, want: 90 * units.Day},
	} {
		upload, err := store.NewUpload()
		testenv.Check(t, err)
		upload.Write(testenv.WAV(100, 1))
		testenv.Check(t, upload.Close())
		share := storage.Share{Account: storage.Account{Owner: name}, Expires: now.Add(c.left)}
		grants, err := store.Commit(storage.Batch{Files: []storage.File{{Upload: upload}}, Shares: []storage.Share{share}})
		testenv.Check(t, err)

		sending := storage.Sending{ID: grants[0].Sendings[0], Expires: share.Expires}
		testenv.Check(t, Extend(testConfig(), store, sending, c.by, now))
		entry, err := store.Entry(sending.ID)
		testenv.Check(t, err)
		if got := entry.Expires.Sub(now); got != c.want {
			t.Errorf("%s: it lasts %v, want %v", name, got, c.want)
		}
	}
}
