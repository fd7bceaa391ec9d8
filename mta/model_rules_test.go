package mta

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/storage"
)

// A modelRule is the rule of one recipient.
type modelRule struct {
	to                  string
	attachments, access string
	minSize, otherFiles int
	hidden, owns        bool
}

func pick[T any](random *rand.Rand, values ...T) T {
	return values[random.IntN(len(values))]
}

func randomRule(random *rand.Rand, to string) modelRule {
	return modelRule{
		to:          to,
		attachments: pick(random, "", "", "", "link", "keep", "keep", "observe"),
		access:      pick(random, "anyone", "anyone", "anyone", "anyone", "recipient", "sealed"),
		minSize:     pick(random, 1000, 1000, 5000, 5_000_000),
		otherFiles:  pick(random, 0, 0, 4000),
		hidden:      random.IntN(4) == 0,
		owns:        random.IntN(2) == 0 && strings.HasSuffix(to, "@sender.test"),
	}
}

func (r modelRule) toml() string {
	text := fmt.Sprintf("[[rule]]\nto = [%q]\naccess = %q\nmin_size = '%dKB'\nhidden = %t\n",
		r.to, r.access, r.minSize/1000, r.hidden)
	if r.attachments != "" {
		text += fmt.Sprintf("attachments = %q\n", r.attachments)
	}
	if r.otherFiles > 0 {
		text += fmt.Sprintf("other_files = '%dKB'\n", r.otherFiles/1000)
	}
	if r.owns {
		text += "owner = 'recipient'\n"
	}
	return text
}

var modelFiles = map[string][]byte{
	"short.wav": testenv.WAV(3000, 1),
	"long.wav":  testenv.WAV(9000, 2),
	"plans.zip": bytes.Repeat([]byte("PK\x03\x04plans"), 600),
}

// A ruledMail is one mail, the rules of its recipients, and what has been done to it.
type ruledMail struct {
	*site
	key   *openpgp.Entity
	rules []modelRule

	isIncoming bool
	field      string
	files      []string
	isSigned   bool
	hasSMIL    bool
	// earlierLink is in the text. It is sealed, or else the mail forwards it.
	earlierLink  string
	isLinkSealed bool
	text         string

	hasQuota     bool
	wasWithdrawn bool
}

// Each recipient gets a random rule, and the mail random files. Between the deliveries, the MTA restarts without
// its rules, the key is rotated, the store is backed up and repaired, and the sender deletes the media.
func TestEachRecipientGetsWhatTheirRuleSays(t *testing.T) {
	const runsPerSeed = 20
	key := newModelKey(t)
	seen := map[string]int{}
	for seed := range runsPerSeed * modelSeeds() {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { runRuledMail(t, key, uint64(seed), seen) })
		})
	}
	t.Logf("met: %v", seen)
	if seen["runs"] < runsPerSeed {
		return // Only some were chosen with -run.
	}
	for _, event := range []string{"original", "link", "attached", "sealed", "hidden bounce", "receipt"} {
		if seen[event] == 0 {
			t.Errorf("no run met %q, so the model does not test that", event)
		}
	}
}

func runRuledMail(t *testing.T, key *openpgp.Entity, seed uint64, seen map[string]int) {
	seen["runs"]++
	random := rand.New(rand.NewPCG(seed, 0))
	m := &ruledMail{site: &site{t: t, peers: newPeers(seed)}, key: key, isIncoming: random.IntN(5) == 0}
	settings := slices.Concat(modelSettings, []string{
		"store.receipts = true",
		pick(random, "", "delivery.negotiate = true"),
		pick(random, "", `delivery.relay = "relay.test:25"`),
		pick(random, "", "", `store.quota = "10KB"`),
		pick(random, "", "", `incoming.quota = "4KB"`),
	})
	m.hasQuota = strings.Contains(fmt.Sprint(settings), "quota")
	addresses := strings.Fields("g@sender.test h@sender.test i@sender.test b@first.test c@first.test e@second.test")
	if m.isIncoming {
		addresses = addresses[:3]
	}
	var rules, recipients []string
	for _, i := range random.Perm(len(addresses))[random.IntN(len(addresses)):] {
		m.rules = append(m.rules, randomRule(random, addresses[i]))
		rules = append(rules, m.rules[len(m.rules)-1].toml())
		recipients = append(recipients, addresses[i])
	}

	m.cfg = testconfig.Load(t, slices.Concat(settings, rules)...)
	m.start()
	defer func() { m.stop() }() // Each start replaces stop.
	defer func() {
		if t.Failed() {
			t.Logf("with %q and %+v:\n%.700s\n%s", settings, m.rules, m.text, m.log.String())
		}
	}()
	m.importKey(key, recipients...)
	m.write(random)

	role := config.Filter
	if m.isIncoming {
		role = config.Delivered
	}
	if err := m.handIn(role, modelSender, m.text, recipients...); err != nil {
		seen["refusal"]++
		m.checkRefusal(err)
		m.checkStore()
		return
	}
	withoutRules := testconfig.Load(t, settings...)
	withoutRules.DataDir = m.cfg.DataDir
	m.cfg = withoutRules
	m.meanwhile = func() { m.interfere(random) }
	m.runUntilEmpty(random, seen)

	for _, rule := range m.rules {
		m.checkOutcome(rule, seen)
	}
	m.checkReceipt(seen)
	m.checkStore()
}

// newModelKey returns a key that is older than the simulated clock.
func newModelKey(t *testing.T) *openpgp.Entity {
	key, err := openpgp.NewEntity("", "", modelSender, &packet.Config{
		Algorithm: packet.PubKeyAlgoEdDSA,
		Time:      func() time.Time { return time.Unix(1, 0) },
	})
	testenv.Check(t, err)
	return key
}

func (s *site) importKey(key *openpgp.Entity, recipients ...string) {
	var public bytes.Buffer
	testenv.Check(s.t, key.Serialize(&public))
	keys := map[string][]byte{}
	for _, recipient := range recipients {
		keys[recipient] = public.Bytes()
	}
	testenv.Check(s.t, keyring.Import(s.store, keys))
}

func (m *ruledMail) write(random *rand.Rand) {
	subject := "Our trip"
	if !m.isIncoming {
		m.field = pick(random, "", "", "", "CM-Delivery: bulk", "CM-Access: recipient", "CM-Access: sealed")
		switch random.IntN(8) {
		case 0, 1:
			subject = "Fwd: Our trip"
			m.storeEarlierMedia(storage.ForAnyone)
		case 2:
			m.storeEarlierMedia(storage.Sealed)
		}
	}

	parts := []string{"Content-Type: text/plain\r\n\r\nSee this " + m.earlierLink}
	for _, name := range []string{"short.wav", "long.wav", "plans.zip"} {
		if random.IntN(3) > 0 {
			m.files = append(m.files, name)
			parts = append(parts, testenv.Attachment(name, modelFiles[name]))
		}
	}
	m.hasSMIL = random.IntN(3) == 0
	if m.hasSMIL {
		const smil = "<smil><body><audio src='short.wav'/><audio src='long.wav'/></body></smil>"
		parts = append(parts, "Content-Type: application/smil\r\n\r\n"+smil)
	}
	body := testenv.Multipart("mixed", parts...)
	m.isSigned = random.IntN(8) == 0
	if m.isSigned {
		body = testenv.Multipart("signed", body, "Content-Type: application/pgp-signature\r\n\r\nsignature")
	}
	header := "From: " + modelSender + "\r\nSubject: " + subject + "\r\nCM-Forward: reliable\r\n"
	m.text = strings.TrimPrefix(m.field+"\r\n"+header+body, "\r\n")
}

var earlierClip = testenv.WAV(2000, 3)

func (m *ruledMail) storeEarlierMedia(privacy storage.Privacy) {
	upload, err := m.store.NewUpload()
	testenv.Check(m.t, err)
	defer upload.Discard()
	upload.Write(earlierClip)
	testenv.Check(m.t, upload.Close())
	grants, err := m.store.Commit(storage.Batch{
		Files: []storage.File{{Upload: upload, Name: "earlier.wav", Type: "audio/wav"}},
		Shares: []storage.Share{{
			Account:    storage.Account{Owner: "z@sender.test"},
			Expires:    time.Now().Add(24 * time.Hour),
			Recipients: []string{modelSender},
			Privacy:    privacy,
		}},
	})
	testenv.Check(m.t, err)
	m.earlierLink = m.cfg.PublicURL.Link(string(grants[0].Tokens[0][0]))
	m.isLinkSealed = privacy == storage.Sealed
}

// interfere does what an administrator or the sender may do while the mail is queued.
func (m *ruledMail) interfere(random *rand.Rand) {
	switch random.IntN(12) {
	case 0:
		testenv.Check(m.t, m.store.RotateKey(func() error {
			_, err := RekeyQueue(m.mta, m.cfg, m.store)
			return err
		}))
	case 1:
		testenv.Check(m.t, m.store.Backup(io.Discard, false, nil))
	case 2, 3:
		m.checkData(random.IntN(2) == 0)
	case 4:
		_, err := m.mta.Retry("")
		testenv.Check(m.t, err)
	case 5:
		sendings, err := m.store.SendingsOf(modelSender)
		testenv.Check(m.t, err)
		for _, sending := range sendings {
			if sending.Ended == "" {
				testenv.Check(m.t, m.store.Delete(sending.ID))
				m.wasWithdrawn = true
			}
		}
	}
}
