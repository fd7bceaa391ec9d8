package observed

import (
	"fmt"
	"testing"
	"time"

	"cmmail/internal/store/tables"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestTotalsAddUpUntilTheyAreReset(t *testing.T) {
	store := teststore.Open(t).Store
	monday := time.Date(2027, 1, 4, 0, 0, 0, 0, time.UTC)
	many := map[string]Totals{NoSender: {Since: monday.AddDate(0, 0, 1), Seen: 1}}
	for i := range tables.Batch {
		many[fmt.Sprintf("u%d@x", i)] = Totals{Seen: 1, Saving: Saving{UnsentBytes: 1}}
	}
	testenv.Check(t, Add(store, many))
	testenv.Check(t, Add(store, map[string]Totals{"u7@x": {Since: monday, Seen: 1, Saving: Saving{UnsentBytes: 9}}}))

	report, err := Read(store)
	testenv.Check(t, err)
	if !report.Since.Equal(monday) || report.Seen != tables.Batch+2 || len(report.Senders) != tables.Batch {
		t.Errorf("got %+v, with %d senders", report.Totals, len(report.Senders))
	}
	if first := report.Senders[0]; first.Address != "u7@x" || first.UnsentBytes != 10 {
		t.Errorf("the first sender is %+v", first)
	}

	testenv.Check(t, Reset(store))
	report, err = Read(store)
	if report != nil || err != nil {
		t.Errorf("after a reset: %+v, %v", report, err)
	}
}
