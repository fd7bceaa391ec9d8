package mta

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/storage"
)

// The model test runs the real MTA, queue and store on a simulated clock, against simulated peers.
// It takes every combination of the choices below. A seed decides the rest: the recipients, what
// each peer advertises and answers, when the MTA is stopped or crashes, and whether the journal
// can be written.
var modelChoices = [][]string{
	{"", `delivery.relay = "relay.test:25"`},
	{"", "delivery.negotiate = true", "delivery.negotiate = true\ndelivery.max_bulk_domains = 1"},
	{"", `delivery.routes."second.test" = "route.test:25"`},
	{"", `store.quota = "2KB"`},
	{"", "CM-Delivery: link", "CM-Delivery: bulk", "CM-Access: recipient", "CM-Access: sealed", noMedia},
}

const (
	noMedia     = "X-Media: none"
	modelSender = "a@sender.test"
	postmaster  = "postmaster@sender.test"
)

var (
	modelRecipients = strings.Fields("b@first.test c@first.test d@first.test e@second.test f@second.test g@sender.test")
	modelClip       = testenv.WAV(3000, 1)
	modelSettings   = []string{
		`delivery.routes."sender.test" = "local.test:25"`,
		`delivery.retry_min = "20s"`,
		`delivery.give_up = "3m"`,
		`delivery.timeout = "10s"`,
		`media.min_size = "1KB"`,
	}
)

// Each recipient must end with one confirmed delivery or one bounce. A copy whose 250 was lost on
// the way is not confirmed: that is the duplicate which SMTP cannot avoid. The form and the hop of
// each copy, and the cause of each bounce, are checked too. If the journal cannot be written, each
// restart may add one more outcome.
//
// MODEL_SEEDS=100 runs it for longer.
func TestEachRecipientEndsWithOneDeliveryOrOneBounce(t *testing.T) {
	seen := map[string]int{}
	for n, choices := range product(modelChoices) {
		for seed := range modelSeeds() {
			t.Run(fmt.Sprintf("%d.%d", n, seed), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					runModel(t, choices, rand.New(rand.NewPCG(uint64(n), uint64(seed))), seen)
				})
			})
		}
	}
	t.Logf("met: %v", seen)
	if seen["runs"] < len(product(modelChoices)) {
		return // Only some were chosen with -run.
	}
	for _, event := range []string{
		"link", "bulk", "bounce", "refusal", "lost answer", "crash", "crash after 250", "stop", "failed journal write",
	} {
		if seen[event] == 0 {
			t.Errorf("no run met a %s, so the model does not test that", event)
		}
	}
}

func modelSeeds() int {
	if testing.Short() {
		return 1
	}
	seeds, err := strconv.Atoi(os.Getenv("MODEL_SEEDS"))
	if err != nil {
		return 2
	}
	return seeds
}

func product(dimensions [][]string) [][]string {
	combinations := [][]string{nil}
	for _, values := range dimensions {
		var longer [][]string
		for _, combination := range combinations {
			for _, value := range values {
				longer = append(longer, append(slices.Clone(combination), value))
			}
		}
		combinations = longer
	}
	return combinations
}

func runModel(t *testing.T, choices []string, random *rand.Rand, seen map[string]int) {
	seen["runs"]++
	settings := slices.Concat(choices[:len(choices)-1], modelSettings, []string{`store.receipts = false`})
	field := choices[len(choices)-1]
	var recipients []string
	count := min(1+random.IntN(2*len(modelRecipients)), len(modelRecipients))
	for _, i := range random.Perm(len(modelRecipients))[:count] {
		recipients = append(recipients, modelRecipients[i])
	}

	peers := newPeers(random.Uint64())
	site := &site{t: t, cfg: testconfig.Load(t, settings...), peers: peers, field: field, began: time.Now()}
	site.start()
	defer func() { site.stop() }() // Each start replaces stop.
	defer func() {
		if t.Failed() {
			t.Logf("with %q to %s:\n%s", choices, recipients, site.log.String())
		}
	}()

	if err := site.submit(recipients); err != nil {
		seen["refusal"]++
		mayRefuse := strings.Contains(choices[3], "quota") && field != noMedia && field != "CM-Delivery: bulk"
		if !mayRefuse {
			t.Errorf("refused: %v", err)
		}
		recipients = nil
	}
	synctest.Wait()
	if ids, _ := site.mta.spool.Queue.IDs(); len(ids) == 1 && random.IntN(4) == 0 {
		site.breakJournal(ids[0])
	}
	site.runUntilEmpty(random, seen)
	if strings.Contains(site.log.String(), "cannot write to the journal") {
		seen["failed journal write"]++
	}

	for _, recipient := range modelRecipients {
		copies, bounces := peers.outcomeOf(recipient)
		confirmed := site.checkCopies(recipient, copies, bounces, seen)
		for _, bounce := range bounces {
			seen["bounce"]++
			site.checkBounce(recipient, bounce)
		}

		want := 0
		if slices.Contains(recipients, recipient) {
			want = 1
		}
		most := want
		if site.hasBrokenJournal {
			most = want * site.starts
		}
		if outcomes := confirmed + len(bounces); outcomes < want || outcomes > most {
			t.Errorf("%s has %d deliveries and %d bounces", recipient, confirmed, len(bounces))
		}
	}
	if holders, err := site.store.Holders(); len(holders) > 0 || err != nil {
		t.Errorf("media is still held by %v (%v)", holders, err)
	}
}

// A site is an MTA with its store, which can be stopped and started again.
type site struct {
	t     *testing.T
	cfg   *config.Config
	peers *peers
	log   strings.Builder
	field string // in the header of the one message
	began time.Time
	// meanwhile, if set, is called now and then while mail is queued.
	meanwhile func()

	starts           int
	hasBrokenJournal bool

	store *storage.Store
	mta   *MTA
	trap  *trap
	stop  func()
}

func (s *site) start() {
	s.open()
	s.run()
}

// open makes an MTA that accepts mail, and delivers none.
func (s *site) open() {
	// The handler serialises its writes, and only one MTA runs at a time.
	s.trap = newTrap(slog.NewTextHandler(&s.log, nil))
	log := slog.New(s.trap)
	s.starts++
	store, err := storage.Open(storage.Options{
		Dir:     s.cfg.DataDir,
		KeyFile: filepath.Join(s.cfg.DataDir, "server.key"),
		Create:  true,
	})
	testenv.Check(s.t, err)
	loaded, err := loadCredentials(s.cfg, s.peers.network())
	testenv.Check(s.t, err)
	agent, err := assemble(s.cfg, loaded, store, nil, safehttp.Client{}, log)
	testenv.Check(s.t, err)
	s.store = store
	s.mta = agent
	s.stop = func() { testenv.Check(s.t, store.Close()) }
}

func (s *site) run() {
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		s.mta.Run(ctx)
	}()
	closeStore := s.stop
	s.stop = func() {
		cancel()
		<-stopped
		closeStore()
	}
}

// crash starts anew from the files as they are now. Nothing that the old MTA does afterwards
// reaches a peer, or the new MTA's files.
func (s *site) crash() {
	snapshot := s.t.TempDir()
	testenv.Check(s.t, os.CopyFS(snapshot, os.DirFS(s.cfg.DataDir)))
	testenv.Check(s.t, os.Chmod(filepath.Join(snapshot, "server.key"), 0o600))
	s.peers.disconnect()
	close(s.trap.released)
	s.stop()
	s.cfg.DataDir = snapshot
	s.start()
}

func (s *site) submit(recipients []string) error {
	field := s.field
	text := "Content-Type: text/plain\r\n\r\nSee the clip"
	body := testenv.Multipart("mixed", text, testenv.Attachment("clip.wav", modelClip))
	if field == noMedia {
		body = text + "\r\n"
	}
	message := strings.TrimPrefix(field+"\r\nFrom: "+modelSender+"\r\nSubject: Our trip\r\n"+body, "\r\n")
	return s.handIn(config.Filter, modelSender, message, recipients...)
}

func (s *site) handIn(role config.Role, from, message string, recipients ...string) error {
	env := &esmtp.Envelope{From: from}
	for _, recipient := range recipients {
		env.Recipients = append(env.Recipients, esmtp.Recipient{Address: recipient})
	}
	handler := s.mta.Server(config.Listener{Role: role}, nil).Handler
	_, err := handler.Message(context.Background(), esmtp.Peer{}, env, strings.NewReader(message))
	return err
}

// runUntilEmpty lets time pass, and restarts the MTA now and then. Peers take a moment for each
// answer, so a restart can come at any point of a transaction.
func (s *site) runUntilEmpty(random *rand.Rand, seen map[string]int) {
	deadline := time.Now().Add(time.Hour)
	for restarts := random.IntN(4); ; restarts-- {
		scale := []time.Duration{10 * answerTime, 10 * answerTime, time.Minute}[random.IntN(3)]
		time.Sleep(time.Duration(random.Int64N(int64(scale))))
		synctest.Wait()
		if s.meanwhile != nil {
			s.meanwhile()
			synctest.Wait()
		}

		ids, err := s.mta.spool.Queue.IDs()
		testenv.Check(s.t, err)
		ending := random.IntN(9)
		switch {
		case len(ids) == 0:
			return
		case time.Now().After(deadline):
			s.t.Fatalf("%v never left the queue", ids)
		case restarts <= 0:
		case ending < 3:
			seen["stop"]++
			s.stop()
			s.start()
		case ending < 5:
			if s.crashAfter250() {
				seen["crash after 250"]++
			}
		default:
			seen["crash"]++
			s.crash()
		}
	}
}
