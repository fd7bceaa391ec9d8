package policy

import (
	"testing"

	"cmmail/internal/testenv/testconfig"
)

func TestOverridesAreThoseOfRulesThatTheOwnersMailCanMatch(t *testing.T) {
	sometimes := Override{Sometimes: true}
	always := Override{Sometimes: true, Always: true}
	for rules, want := range map[string]Overrides{
		``: {},
		`{lifetime = '7d', receipts = false, statistics = false}`: {
			Lifetime: always, Receipts: always, Reminders: always,
		},
		`{from = ['a@sender.test'], lifetime = '7d'}`:                    {Lifetime: always},
		`{from = ['z@sender.test'], lifetime = '7d'}`:                    {},
		`{direction = 'incoming', lifetime = '7d'}`:                      {},
		`{to = ['*@far.test'], receipts = true}`:                         {Receipts: sometimes},
		`{header = {Subject = 'x'}, lifetime = '7d'}`:                    {Lifetime: sometimes},
		`{to = ['*@*'], owner = 'recipient', lifetime = '7d'}`:           {Lifetime: always},
		`{to = ['log@sender.test'], hidden = true, lifetime = '9d'}`:     {},
		`{to = ['*@far.test'], statistics = true}, {statistics = false}`: {Reminders: sometimes},
	} {
		cfg := testconfig.Load(t, "rule = ["+rules+"]")
		if got := OverridesOf(cfg, "a@sender.test"); got != want {
			t.Errorf("%s: got %+v, want %+v", rules, got, want)
		}
	}
}

func TestTheFormTakesOtherFilesIfSomeMailOfTheOwnerMay(t *testing.T) {
	for conditions, want := range map[string]bool{
		`to = ['*@far.test']`:                true,
		`header = {Subject = '*plans*'}`:     true,
		`from = ['z@sender.test']`:           false,
		`direction = 'incoming'`:             false,
		`to = ['log@x.test'], hidden = true`: false,
	} {
		cfg := testconfig.Load(t, "rule = [{"+conditions+", other_files = '1MB'}]")
		if got := MaySendOtherFiles(cfg, "a@sender.test"); got != want {
			t.Errorf("%s: got %v", conditions, got)
		}
	}
}
