package admin

import (
	"io"
	"testing"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const recording = "a recording"

// startWithSending starts a server whose store has one sending, to Bob and Carol, that lasts a week.
func startWithSending(t *testing.T) (*config.Config, Sending) {
	t.Helper()
	cfg := testconfig.Load(t, "store = {max_lifetime = '100d', min_free = '1MB'}")
	store := startServer(t, cfg)

	upload, err := store.NewUpload()
	testenv.Check(t, err)
	io.WriteString(upload, recording)
	testenv.Check(t, upload.Close())
	_, err = store.Commit(storage.Batch{
		Files: []storage.File{{Upload: upload, Name: "hello.wav", Type: "audio/wav"}},
		Shares: []storage.Share{{
			Account:    storage.Account{Owner: "alice@sender.test"},
			Recipients: []string{"bob@a.test", "carol@a.test"},
			Expires:    time.Now().Add(7 * units.Day),
		}},
	})
	testenv.Check(t, err)
	return cfg, only(t, cfg, List, struct{}{})
}

// only returns the single result of a command.
func only[In, Out any](t *testing.T, cfg *config.Config, op Op[In, Out], in In) Out {
	t.Helper()
	results, err := collect(cfg, op, in, "")
	if err != nil || len(results) != 1 {
		t.Fatalf("%s: got %v, %v", op.name, results, err)
	}
	return results[0]
}

func TestExtendNeverShortensAndStopsAtTheLimit(t *testing.T) {
	cfg, sending := startWithSending(t)
	_, err := collect(cfg, Extend, Change{ID: sending.ID, Until: time.Now().Add(units.Day)}, "")
	wantError(t, err, "before the expiry that recipients were promised")

	extended := only(t, cfg, Extend, Change{ID: sending.ID, Until: time.Now().Add(500 * units.Day)})
	if left := time.Until(*extended.Expires).Round(units.Day); left != 100*units.Day {
		t.Errorf("it lasts %v", left)
	}
}

func TestRevokeTakesOnlyOneRecipientsLinks(t *testing.T) {
	cfg, sending := startWithSending(t)
	_, err := collect(cfg, Revoke, Change{ID: sending.ID, Recipient: "dave@a.test"}, "")
	wantError(t, err, `has no link for "dave@a.test"`)

	only(t, cfg, NewLink, Change{ID: sending.ID, Recipient: "bob@a.test"})
	links := only(t, cfg, Revoke, Change{ID: sending.ID, Recipient: "BOB@a.test"}).Links
	if len(links) != 3 {
		t.Errorf("there are %d links", len(links))
	}
	for _, link := range links {
		if link.Revoked != (link.Recipient == "bob@a.test") {
			t.Errorf("%s: revoked is %v", link.Recipient, link.Revoked)
		}
	}
}

func TestDeleteYieldsWhatItRemoved(t *testing.T) {
	cfg, sending := startWithSending(t)
	if got := only(t, cfg, Delete, Change{ID: sending.ID}); got.State != "deleted" || got.Name != "hello.wav" {
		t.Errorf("got %+v", got)
	}
}

func TestExportReportsItsProgress(t *testing.T) {
	cfg, sending := startWithSending(t)
	step := only(t, cfg, Export, sending.ID)
	if string(step.Data) != recording || step.Done != sending.Size || step.Total != sending.Size {
		t.Errorf("got %+v", step)
	}
}

func TestStatsCountMediaOnceAndEveryLink(t *testing.T) {
	cfg, sending := startWithSending(t)
	got := only(t, cfg, Stats, struct{}{})
	if got.Media != 1 || got.StoredBytes != sending.Size || got.Sendings[policy.Live] != 1 {
		t.Errorf("media: got %+v", got)
	}
	if got.Links != 2 || got.LinkedBytes != 2*sending.Size || got.Opened+got.Played+got.Downloaded != 0 {
		t.Errorf("links: got %+v", got)
	}
}
