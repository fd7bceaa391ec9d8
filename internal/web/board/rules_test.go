package board

import (
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/text/units"
)

func TestRecordingsFollowTheRulesOfTheOwner(t *testing.T) {
	cfg := testconfig.Load(t, `access.owners."plain@sender.test" = "sealed"`, `rule = [
		{from = ["kept@sender.test"], attachments = "keep"},
		{from = ["private@sender.test"], access = "recipient"},
		{from = ["short@sender.test"], lifetime = "2d", statistics = false, hidden = true},
		{to = ["archive@sender.test"], attachments = "keep"},
	]`)
	for _, owner := range []string{"kept@sender.test", "private@sender.test"} {
		if share, err := shareFor(cfg, owner); err == nil {
			t.Errorf("%s: got %+v", owner, share)
		}
	}

	plain, err := shareFor(cfg, "plain@sender.test")
	if err != nil || !plain.Expires.IsZero() || plain.NoStatistics || plain.Quota == 0 {
		t.Errorf("without a rule: got %+v, %v", plain, err)
	}
	short, err := shareFor(cfg, "short@sender.test")
	testenv.Check(t, err)
	lifetime := time.Until(short.Expires).Round(time.Hour)
	if lifetime != 2*units.Day || !short.FixedExpiry || !short.NoStatistics || short.Owner != "short@sender.test" {
		t.Errorf("with a rule: got %+v", short)
	}
}
