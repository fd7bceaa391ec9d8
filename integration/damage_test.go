package integration

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Each seed damages one file of a data folder that has every kind. By default there is one seed
// for each kind. DAMAGE=600 runs that many, and -run AnyDamagedFile/^17_ picks one of them.
func TestAnyDamagedFileCostsOnlyItself(t *testing.T) {
	t.Parallel()
	seeds, err := strconv.Atoi(os.Getenv("DAMAGE"))
	if err != nil {
		seeds = len(fileKinds)
	}
	f := newDamageFixture(t)
	outcomes := map[string]int{}
	for seed := range seeds {
		kind := fileKinds[seed%len(fileKinds)]
		t.Run(fmt.Sprint(seed, " ", kind), func(t *testing.T) {
			tr := f.newTrial(t, kind, rand.New(rand.NewPCG(uint64(seed), 0)))
			defer func() { outcomes[fmt.Sprintf("%-20s %s", kind, tr.end())]++ }()
			tr.run()
		})
	}
	f.t = t

	var table strings.Builder
	for _, outcome := range slices.Sorted(maps.Keys(outcomes)) {
		fmt.Fprintf(&table, "\n%5d  %s", outcomes[outcome], outcome)
	}
	t.Log(table.String())
}

// A damageTrial is one run on a copy of the fixture, in which one file is damaged.
type damageTrial struct {
	*damageFixture
	t               *testing.T
	random          *rand.Rand
	kind, file, how string
	effects         []string
}

func (f *damageFixture) newTrial(t *testing.T, kind string, random *rand.Rand) *damageTrial {
	f.t = t
	f.relay.t = t
	check(t, os.RemoveAll(f.path("data")))
	check(t, os.CopyFS(f.path("data"), os.DirFS(f.path("before"))))
	f.writeText("log", "")
	f.relay.clear()

	files := f.byKind[kind]
	tr := &damageTrial{damageFixture: f, t: t, random: random, kind: kind, file: files[random.IntN(len(files))]}
	tr.how = damageFile(t, f.path("data/"+tr.file), random)
	return tr
}

// note records an effect of the damage, which only damage to some kinds of file may have.
func (tr *damageTrial) note(effect string, allowedFor ...string) {
	tr.t.Helper()
	if !slices.Contains(allowedFor, tr.kind) {
		tr.t.Errorf("%s, though the damage is elsewhere", effect)
	}
	if !slices.Contains(tr.effects, effect) {
		tr.effects = append(tr.effects, effect)
	}
}

// end stops the server, and returns the trial's outcome.
func (tr *damageTrial) end() string {
	tr.stop()
	tr.wantNoCrash()
	if tr.t.Failed() {
		tr.t.Logf("that was after %s of %s", tr.how, tr.file)
		logTail(tr.t, tr.domain, tr.log())
		return "A PROMISE IS BROKEN"
	}
	return cmp.Or(strings.Join(tr.effects, "; "), "no effect")
}

func (tr *damageTrial) wantNoCrash() {
	if log := tr.log(); strings.Contains(log, "panic") || strings.Contains(log, "DATA RACE") {
		tr.t.Error("the server has crashed")
	}
}

func (tr *damageTrial) run() {
	// The server mends some damage by itself, so the check comes first.
	report, isSound := tr.runCheck()
	if !tr.tryStart() {
		tr.note("the server refuses to start", serverKeyFile)
		wantContains(tr.t, tr.log(), tr.file)
		wantContains(tr.t, report, tr.file)
		return
	}
	tr.send(plainMail, "plain@plain.test")
	tr.relay.wait("plain@plain.test")
	tr.wantQueueAccountedFor()
	tr.wantRightBytes()
	tr.wantUploadWholeOrUnknown()
	tr.wantNamed(report, isSound)
	tr.runCheck()
	tr.stop()
	tr.wantNoCrash()

	tr.cmstore("check", "--repair")
	tr.cmstore("check")
	tr.writeText("log", "")
	tr.start()
	tr.wantQueueAccountedFor()
	tr.wantRightBytes()
	tr.send(mailWith(clip), "again@plain.test")
	wantFile(tr.t, tr.relay.wait("again@plain.test").link(tr.t), clip)
	for _, file := range slices.Concat(tr.byKind[originalFile], tr.byKind[sealedFile], tr.byKind[presentationFile]) {
		if _, err := os.Stat(tr.path("data/" + file)); err != nil && file != tr.file {
			tr.t.Errorf("a sound original is gone: %v", err)
		}
	}
}

func (tr *damageTrial) runCheck() (report string, isSound bool) {
	out, err := tr.command("cmstore", "check").CombinedOutput()
	if strings.Contains(string(out), "goroutine ") {
		tr.t.Errorf("the check has crashed:\n%.2000s", out)
	}
	return string(out), err == nil
}

// wantNamed holds the first check's report against the effects that the damage has had.
func (tr *damageTrial) wantNamed(report string, isSound bool) {
	switch tr.kind {
	case uploadFile, usersFile, serverKeyFile:
		// A piece opens only with its client's token, and an administrator may edit the other two.
	case catalogFile:
		// The damage may lie in a free page.
		if isSound && len(tr.effects) > 0 {
			tr.t.Errorf("the check finds nothing, and yet: %v", tr.effects)
		}
	case journalFile:
		// A journal that is cut short looks as it does after a crash.
		if tr.how != "emptied" && !strings.HasPrefix(tr.how, "cut") {
			wantContains(tr.t, report, tr.file)
			wantContains(tr.t, tr.log(), "the journal is damaged")
		}
	default:
		wantContains(tr.t, report, tr.file)
	}
	if !isSound {
		tr.effects = append(tr.effects, "named by check")
	}
}

// wantQueueAccountedFor checks that each waiting recipient gets the right mail, or that someone
// is told why not.
func (tr *damageTrial) wantQueueAccountedFor() {
	for _, rcpt := range slices.Sorted(maps.Keys(tr.queued)) {
		id := tr.queued[rcpt]
		isBounced := func() bool {
			return slices.ContainsFunc(tr.relay.to("a@sender.test"), func(m message) bool {
				return strings.Contains(m.data, "rfc822; "+rcpt)
			})
		}
		waitFor(tr.t, "the fate of "+rcpt, func() bool {
			isHeld := tr.countInLog("msg=deferred id="+id+" to="+rcpt)+tr.countInLog(`in place" id=`+id) > 0
			return len(tr.relay.to(rcpt)) > 0 || isHeld || isBounced()
		})

		switch {
		case len(tr.relay.to(rcpt)) > 0:
			tr.wantRightMail(rcpt)
		case isBounced():
			tr.note("mail bounces")
		default:
			tr.note("mail stays queued", catalogFile, originalFile, entryFile, sealedEntryFile)
			wantContains(tr.t, tr.cmmta("queue", "list"), id)
		}
	}

	if len(tr.relay.to(deliveredRcpt))+len(tr.relay.to("sealed@plain.test")) > 0 {
		tr.note("a duplicate", journalFile)
	}
	if strings.Contains(tr.kind, "entry") {
		id := strings.TrimSuffix(filepath.Base(tr.file), ".age")
		wantContains(tr.t, tr.cmmtaFails("queue", "show", id), "cannot be read", "cmmta queue delete "+id)
	}
}

func (tr *damageTrial) wantRightMail(rcpt string) {
	msg := tr.relay.to(rcpt)[0]
	content := clip
	switch rcpt {
	case bulkRcpt:
		if !msg.holds(tr.t, clip) {
			tr.t.Error("the bulk has other bytes")
		}
		return
	case sealedRcpt:
		msg = tr.holder.open(msg)
		content = shortSound
	case linkRcpt:
		wantContains(tr.t, msg.text(tr.t), longText)
	}
	if !readsRight(tr.t, msg.link(tr.t)+"/original", string(content), 0) {
		tr.note("a link fails", catalogFile, originalFile, sealedFile)
	}
}

func (tr *damageTrial) wantUploadWholeOrUnknown() {
	answer := post(tr.t, tr.video+"/reply", fmt.Sprintf(`{"upload": %q}`, tr.upload))
	switch {
	case answer.status == http.StatusNotFound:
		tr.note("the upload must begin again", uploadFile, catalogFile)
	case answer.status >= http.StatusBadRequest:
		tr.note("the upload fails", catalogFile)
	default:
		var link string
		waitFor(tr.t, "the reply", func() bool {
			for _, msg := range tr.relay.to("a@sender.test") {
				if links := msg.links(tr.t); len(links) > 0 {
					link = links[0]
				}
			}
			return link != ""
		})
		if !readsRight(tr.t, link+"/original", string(clip), 0) {
			tr.note("a link fails", catalogFile)
		}
	}
}

// The marker ties a catalog to blobs that lie elsewhere. Only its name matters.
func TestADamagedMarkerHasNoEffect(t *testing.T) {
	t.Parallel()
	blobs := t.TempDir()
	s := startSystem(t, fmt.Sprintf("store.blobs = 'file://%s'", blobs))
	link := s.sendClip(1, "b@plain.test")
	s.stop()
	markers, _ := filepath.Glob(filepath.Join(blobs, "store-*"))
	damageFile(t, markers[0], rand.New(rand.NewPCG(0, 0)))

	s.start()
	wantFile(t, link, clip)
	wantContains(t, s.cmstore("check"), "is sound")
}
