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
