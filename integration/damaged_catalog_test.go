package integration

import (
	"bytes"
	"net/http"
	"os"
	"strings"
	"testing"
)

// damageCatalog overwrites, in place, every page of the catalog that has some text.
func (s *system) damageCatalog(text string, spoil func(page []byte)) {
	path := s.path("data/catalog.db")
	content := []byte(readText(s.t, path))
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(s.t, err)
	defer file.Close()

	size := os.Getpagesize()
	for offset := 0; offset < len(content); offset += size {
		if page := content[offset : offset+size]; bytes.Contains(page, []byte(text)) {
			spoil(page)
			_, err := file.WriteAt(page, int64(offset))
			check(s.t, err)
		}
	}
}

func TestPlainMailFlowsPastADamagedCatalogUntilItIsRepaired(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	var links []string
	for i := range byte(6) {
		links = append(links, s.sendClip(i, string('a'+i)+"@plain.test"))
	}
	s.drain()
	wantDown := func(recipient string) {
		t.Helper()
		wantStatus(t, s.url+"/readyz", http.StatusServiceUnavailable)
		wantStatus(t, links[0], http.StatusServiceUnavailable)
		wantContains(t, s.trySend(mailWith(clip), "later@plain.test"), "451 ")
		s.send("Subject: plain\r\n\r\nNo media.\r\n", recipient)
		s.relay.wait(recipient)
		wantContains(t, s.cmstoreFails("backup", s.path("backup.tar")), "damaged")
		wantContains(t, s.log(), "down until it is repaired")
	}

	s.damageCatalog(`"blob_sha256"`, func(page []byte) { clear(page) })
	wantContains(t, s.cmstoreFails("check"), "is damaged", "of the table media")
	wantDown("running@plain.test")
	s.stop()
	s.start()
	wantDown("restarted@plain.test")

	wantContains(t, s.cmstore("check", "--repair"), "its links still open it", "catalog.damaged-")
	wantContains(t, s.cmstore("check"), "is sound")
	for _, link := range links {
		wantStatus(t, link+"/original", http.StatusOK)
	}
	s.send(mailWith(clip), "after@plain.test")
	wantFile(t, s.relay.wait("after@plain.test").link(t), clip)
}

func TestAFlippedBitInARecordServesNothing(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	link := s.sendClip(0, "b@plain.test")
	s.drain()

	const field = `"size":`
	s.damageCatalog(field, func(page []byte) { page[strings.Index(string(page), field)+len(field)] ^= 1 })
	wantStatus(t, link+"/original", http.StatusServiceUnavailable)
	s.stop()
	wantContains(t, s.cmstoreFails("check"), "does not match its checksum")
	s.cmstore("check", "--repair")
	wantContains(t, s.cmstore("check"), "is sound")
}

func TestQueuedMailOutlastsTheLossOfItsRecords(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	holder := newOpenSSL(t, "sealed@plain.test")
	s.cmstore("key", "import", holder.public)
	// These give the sendings pages of their own.
	for i := range byte(4) {
		s.sendClip(i, string('a'+i)+"@plain.test")
	}
	s.drain()
	s.relay.down()
	s.send(mailWith(clip), "link@plain.test")
	s.send(mailWith(clip, "CM-Delivery: bulk"), "bulk@plain.test")
	s.send(mailWith(shortSound, "CM-Access: sealed"), "sealed@plain.test")
	s.stop()

	s.damageCatalog(`"subject":`, func(page []byte) { clear(page) })
	const keyRecord = `sealed@plain.test"MII` // The value is a certificate in base64.
	s.damageCatalog(keyRecord, func(page []byte) { page[bytes.Index(page, []byte(keyRecord))] ^= 1 })
	s.relay.up()
	s.start()
	waitFor(t, "all three to wait", func() bool { return s.countInLog(`check --repair" retry_in`) == 3 })

	wantContains(t, s.cmstore("check", "--repair"), "made anew from the queued message", "waits for its key")
	s.cmmta("queue", "retry")
	wantFile(t, s.relay.wait("link@plain.test").link(t), clip)
	if !s.relay.wait("bulk@plain.test").holds(t, clip) {
		t.Error("the bulk has other bytes")
	}

	waitFor(t, "the sealed mail to wait", func() bool { return s.countInLog("to be imported again") > 0 })
	s.cmstore("key", "import", holder.public)
	s.cmmta("queue", "retry")
	wantFile(t, holder.open(s.relay.wait("sealed@plain.test")).link(t), shortSound)
}
