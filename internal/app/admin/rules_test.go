package admin

import (
	"testing"

	"cmmail/internal/testenv/testconfig"
	"cmmail/storage"
)

func TestANewLinkMustProtectItsRecipientAsTheRulesDemand(t *testing.T) {
	cfg := testconfig.Load(t,
		"access.domains = {'bank.test' = 'recipient'}",
		"rule = [{to = ['*@law.test'], access = 'recipient'}, {to = ['*@union.test'], statistics = false}]")
	open := storage.Sending{Account: storage.Account{Owner: "a@sender.test"}}
	wantError(t, checkRules(cfg, open, "b@law.test"), "rule 1")
	wantError(t, checkRules(cfg, open, "b@union.test"), "rule 2")

	strict := open
	strict.Privacy = storage.ForRecipient
	strict.NoStatistics = true
	allowed := map[string]storage.Sending{"b@law.test": strict, "b@union.test": strict, "b@bank.test": open}
	for recipient, s := range allowed {
		if err := checkRules(cfg, s, recipient); err != nil {
			t.Errorf("%s: %v", recipient, err)
		}
	}
}
