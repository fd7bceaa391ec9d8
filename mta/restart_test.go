package mta

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

// openSite returns a site that accepts mail, and delivers none until it is restarted.
func openSite(t *testing.T, settings ...string) *site {
	s := &site{t: t, cfg: testconfig.Load(t, slices.Concat(modelSettings, settings)...), peers: newPeers(0)}
	s.open()
	t.Cleanup(func() { s.stop() })
	return s
}

// restartFor restarts the MTA, and lets simulated time pass.
func (s *site) restartFor(d time.Duration) {
	s.stop()
	s.start()
	time.Sleep(d)
	synctest.Wait()
}

func TestAfterARestartTheLastSenderWaitsForNoBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const mail, moreThanAHopTakes = "Subject: Hello\r\n\r\n", 25
		s := openSite(t)
		for range moreThanAHopTakes {
			testenv.Check(t, s.handIn(config.Filter, modelSender, mail, "g@sender.test"))
			time.Sleep(time.Second) // The queue is ordered by time.
		}
		testenv.Check(t, s.handIn(config.Filter, "last@sender.test", mail, "h@sender.test"))
		s.restartFor(time.Minute)

		backlog, _ := s.peers.outcomeOf("g@sender.test")
		last, _ := s.peers.outcomeOf("h@sender.test")
		if len(backlog) != moreThanAHopTakes || len(last) != 1 {
			t.Fatalf("%d and %d mails arrived", len(backlog), len(last))
		}
		if wait := last[0].at.Sub(backlog[0].at); wait > 0 {
			t.Errorf("the last sender's mail came %v after the first of the backlog", wait)
		}
	})
}

func TestOneReceiptComesWhileAHiddenCopyWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openSite(t, "store.receipts = true", `delivery.routes."vault.test" = "down.test:25"`,
			`rule = [{to = ["*@vault.test"], attachments = "keep", hidden = true}]`)
		testenv.Check(t, s.submit([]string{"g@sender.test", "journal@vault.test"}))

		// This is what a crash between a delivery and its receipt leaves.
		q := s.mta.spool.Queue
		ids, err := q.IDs()
		testenv.Check(t, err)
		entry, err := q.Open(ids[0])
		testenv.Check(t, err)
		defer entry.Close()
		entry.States[0] = queue.State{Status: queue.Delivered, Form: queue.Links}
		testenv.Check(t, q.Save(entry, []int{0}))

		for _, wait := range []time.Duration{10 * time.Second, 10 * time.Second, time.Hour} {
			s.restartFor(wait)
			if got := s.countReceipts(); got != 1 || q.Has(ids[0]) != (wait < time.Hour) {
				t.Fatalf("%d receipts after another %v:\n%s", got, wait, s.log.String())
			}
		}
	})
}

func TestIncomingMailThatIsToBeSealedWaitsForAKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const to = "g@sender.test"
		s := openSite(t, `rule = [{access = "sealed"}]`)
		testenv.Check(t, s.handIn(config.Delivered, modelSender, testenv.Attachment("clip.wav", modelClip), to))
		s.restartFor(time.Minute)
		if copies, bounces := s.peers.outcomeOf(to); len(copies)+len(bounces) > 0 {
			t.Fatalf("without a key, there are %d copies and %d bounces", len(copies), len(bounces))
		}

		s.importKey(newModelKey(t), to)
		s.restartFor(time.Minute)
		if copies, _ := s.peers.outcomeOf(to); len(copies) != 1 || formOf(copies[0]) != "plain" {
			t.Errorf("with a key, there is %+v", copies)
		}
	})
}
