package integration

import (
	"strings"
	"syscall"
	"testing"
)

func TestQueueCommands(t *testing.T) {
	t.Parallel()
	metrics := freeAddress()
	s := startSystem(t, "metrics.listen = '"+metrics+"'")

	s.relay.on(replies(map[string]string{
		"RCPT TO:<c@plain.test>":     "450 4.2.0 greylisted",
		"RCPT TO:<stuck@plain.test>": hang,
	}))

	id := s.send(mailWith(clip), "b@plain.test", "c@plain.test")
	s.waitForLog("msg=deferred")
	wantContains(t, s.cmmta("queue", "list"), id, "<a@sender.test>", "c@plain.test", "450 4.2.0 greylisted")
	wantContains(t, s.cmmta("queue", "show", id), "b@plain.test: delivered", "c@plain.test: waiting", "next try",
		"Subject: Our trip", "clip.wav")
	wantContains(t, get(t, "http://"+metrics+"/metrics").body, "cmmail_queued_messages 1",
		`cmmail_recipient_outcomes_total{outcome="delivered_link"} 1`)
	if get(t, s.url+"/metrics").status != 404 {
		t.Error("metrics are public")
	}

	stuck := s.send(mailWith(clip), "stuck@plain.test")
	s.cmmta("queue", "delete", stuck)
	wantContains(t, s.cmmtaFails("queue", "show", stuck), "is not in the queue")
	s.relay.on(nil)
	s.cmmta("queue", "retry", id)
	s.drain()
	if s.relay.count() != 2 || len(s.list()) != 1 {
		t.Errorf("%d mails arrived, and %d sendings are left", s.relay.count(), len(s.list()))
	}
	wantContains(t, s.log(), "msg=accepted id="+id, "msg=deferred id="+id, "msg=delivered id="+id+" to=c@plain.test")
	wantContains(t, s.relay.wait("c@plain.test").data, "id "+id)

	s.relay.down()
	id = s.send(plainMail, "d@plain.test")
	s.stop()
	wantContains(t, s.cmmta("queue", "list", "--json"), `"id":"`+id, `"status":"waiting"`)
	s.cmmta("queue", "delete", id)
	wantContains(t, s.cmmta("queue", "list"), "The queue is empty.")
}

func TestDoctorSaysHowToMend(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	s.quickstart(strings.NewReplacer())
	names := newNameServer(t, `s._domainkey.sender.test. TXT "v=DKIM1; p=AAAA"`)
	s.configure(
		names.setting(),
		"smtp.max_size = '900TB'",
		"dkim = [{domain = 'sender.test', selector = 's', key_file = 'dkim-ed25519.key'}]",
	)
	s.relay.down()
	newSinkAt(t, s.mx)

	wantContains(t, s.cmmtaFails("doctor", "--postfix", s.dir),
		"FAIL  the filter port", "Start cmmta serve",
		"FAIL  another program has the mx port",
		"FAIL  delivery.relay",
		"FAIL  public_url cannot be reached",
		"is of another key", "Publish this TXT record at s._domainkey.sender.test: v=DKIM1; k=ed25519",
		"FAIL  the disk",
		"ffmpeg",
	)
}

func TestSIGTERMFinishesWhatIsInFlight(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	idle := dialSMTP(t, s.filter)
	busy := dialSMTP(t, s.filter)
	busy.envelope("a@sender.test", "b@plain.test")
	busy.command("DATA", "354")
	mail := mailWith(clip)
	busy.write(mail[:1000])
	s.cmd.Process.Signal(syscall.SIGTERM)
	idle.expect("421")
	busy.command(mail[1000:]+".", "250")
	check(t, <-s.exited)
	s.start()
	wantFile(t, s.relay.wait("b@plain.test").link(t), clip)
}

func TestConnectionLimitsAndSilence(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "smtp.max_connections = 3", "smtp.max_connections_per_client = 2")

	first := dialSMTP(t, s.mx)
	dialSMTP(t, s.mx)
	wantContains(t, dial(t, s.mx).expect("421"), "from your address")
	dialFrom(t, "127.0.0.8", s.mx).expect("220")
	wantContains(t, dialFrom(t, "127.0.0.9", s.mx).expect("421"), "the limit is 3")

	s.send(plainMail, "b@plain.test") // a flood of one port leaves the others alone
	first.command("QUIT", "221")
	waitFor(t, "a free place", func() bool { return strings.HasPrefix(dial(t, s.mx).reply(), "220") })

	s = startSystem(t, "smtp.timeout = '1s'")
	silent := dial(t, s.mx)
	silent.expect("220")
	silent.expect("421 4.4.2")
}
